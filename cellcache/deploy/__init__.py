"""Compose projects for a fleet: containers, credentials, ACLs and health checks."""
