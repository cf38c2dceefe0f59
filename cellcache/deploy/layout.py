"""Which services a project has, and which helpers share a container."""

import hashlib
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from cellcache.config.errors import InputError

MOST_CONTAINERS = 32
"""Unless told otherwise, helpers share containers so that there are no more than this."""

Groups = dict[str, list[str]]
"""Helpers' ids, by the name of their service."""


@dataclass(frozen=True)
class Deployment:
    """What a project runs."""

    site: str
    local: Groups
    remote: Groups
    """Helpers on other hosts: they get logins, but no container."""
    replay: bool = True
    broker: str | None = None
    """The URL of a broker elsewhere. Without one, the project has its own."""
    ca_file: Path | None = None
    content: Path | None = None
    content_port: int = 8100
    """The origin's port. The helpers' containers take the ports after it."""

    @property
    def roles(self) -> list[str]:
        """The services that have one login each, named for their role."""
        optional = {"replay": self.replay, "origin": self.content}
        return ["coordinator", "dashboard", "operator", *filter(optional.get, optional)]


def place(
    helpers: Sequence[str], per_container: int | None = None, remote: Collection[str] = ()
) -> tuple[Groups, Groups]:
    """Return the local and the remote groups."""
    if unknown := set(remote) - set(helpers):
        raise InputError(f"--remote: the scenario has no helper {min(unknown)!r}")
    for helper in helpers:
        if "\0" in helper:
            raise InputError(f"helper {helper!r}: no command line can hold the character NUL")
    elsewhere = {service_name(helper): [helper] for helper in remote}
    local = [helper for helper in helpers if service_name(helper) not in elsewhere]
    size = per_container or math.ceil(len(local) / MOST_CONTAINERS)
    if size <= 1:
        return {service_name(helper): [helper] for helper in local}, elsewhere
    starts = enumerate(range(0, len(local), size), start=1)
    return {f"helpers-{n}": local[start : start + size] for n, start in starts}, elsewhere


def service_name(helper: str) -> str:
    """Return a name that suits a service, a host and a folder, and depends on the id alone."""
    slug = "-".join(re.findall("[a-z0-9]+", helper.lower()[:30]))
    if slug == helper:
        return f"helper-{slug}"
    return f"helper-{slug}--{hashlib.sha256(helper.encode()).hexdigest()[:12]}"
