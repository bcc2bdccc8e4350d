"""What is installed, and what has run."""
