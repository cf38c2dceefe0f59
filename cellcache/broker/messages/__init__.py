"""Every message of the protocol, by subject. `docs/topics.md` is generated from these models.

A released field never changes its meaning, and a new one is optional. Each module's `KINDS` lists
its messages that have a topic.
"""
