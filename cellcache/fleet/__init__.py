"""Starting services: each alone, or a whole fleet in one process."""
