"""Playing users into a live fleet."""
