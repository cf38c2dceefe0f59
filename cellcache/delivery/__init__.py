"""Real bytes: the erasure code, the stores, the origin server and the client."""
