"""From a round file to a recorded run."""
