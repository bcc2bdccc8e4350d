"""From a figure back to its inputs: verify, compare, reproduce, export and query."""
