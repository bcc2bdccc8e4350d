"""The quality report: one page that needs nothing but itself."""
