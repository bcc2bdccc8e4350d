"""What a plugin can contribute: one small base class for each kind."""
