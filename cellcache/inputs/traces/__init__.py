"""From rows to presence, walks and a chain."""
