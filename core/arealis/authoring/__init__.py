"""What a user starts from: examples, the JSON Schema, and a new plugin."""
