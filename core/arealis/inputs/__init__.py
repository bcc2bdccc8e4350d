"""From a source in the round file to a validated table."""
