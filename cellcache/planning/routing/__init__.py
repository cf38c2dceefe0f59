"""Chapter 2: joint caching and routing (JCR) for a crowd that stands still."""
