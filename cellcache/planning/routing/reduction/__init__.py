"""The thesis's reduction to facility location."""
