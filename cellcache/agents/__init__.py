"""The helper agent."""
