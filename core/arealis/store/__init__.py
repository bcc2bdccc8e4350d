"""The DuckDB file behind a workspace."""
