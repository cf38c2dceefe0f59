"""The cooperative search."""
