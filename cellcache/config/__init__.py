"""Scenarios, plans and settings: the data that every other package shares."""
