"""What is installed, and its descriptions."""
