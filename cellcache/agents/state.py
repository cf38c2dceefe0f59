"""What a helper stores, and the file that keeps it across restarts."""

import hashlib
from pathlib import Path

from cellcache.broker.topics import escape
from cellcache.config.documents import Document
from cellcache.config.plan import Holdings


class HelperState(Document):
    """The allocation that a helper adopted last, and what it needs to serve from it."""

    round: int = 0
    step: int = 0
    allocation: Holdings = {}
    pins: list[str] = []
    sizes: dict[str, int] = {}
    slot_bytes: int = 0
    bandwidth: int = 0
    draining: bool = False


def helper_folder(state: Path, helper: str) -> Path:
    """Return a helper's own folder. The hash keeps ids apart where letter case is ignored."""
    digest = hashlib.sha256(helper.encode()).hexdigest()[:12]
    return state / "helpers" / f"{escape(helper)[:60]}-{digest}"
