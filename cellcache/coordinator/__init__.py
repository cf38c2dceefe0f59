"""The coordinator agent: membership, statistics, rounds and routing tables."""
