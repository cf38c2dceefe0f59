"""What a researcher needs to plug in a policy. Part of the public API: see `docs/policies.md`."""

from cellcache.planning.policies.cache import Cache, CacheGroup
from cellcache.planning.policies.table import POLICIES, Conditions, Policy

__all__ = ["POLICIES", "Cache", "CacheGroup", "Conditions", "Policy"]
