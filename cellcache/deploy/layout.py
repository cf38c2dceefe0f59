"""Which services a project has, which helpers share a container, and which port each one takes."""

import hashlib
import math
import re
from collections.abc import Sequence
from itertools import count
from typing import Annotated

from pydantic import PositiveInt, StringConstraints

from cellcache.config.documents import Document
from cellcache.config.errors import InputError
from cellcache.deploy.options import DeployOptions

MOST_CONTAINERS = 32
"""Unless told otherwise, helpers share containers so that a new project has no more than this."""

ServiceName = Annotated[str, StringConstraints(pattern="^helpers?-[a-z0-9-]+$")]
Groups = dict[ServiceName, list[str]]
"""Helpers' ids, by the name of their service."""


class Deployment(Document):
    """What a project runs."""

    options: DeployOptions = DeployOptions()
    local: Groups = {}
    """The helpers that have a container."""
    port_offsets: dict[ServiceName, PositiveInt] = {}
    """How far above the origin's port each of those containers serves."""

    @property
    def remote(self) -> Groups:
        """Helpers on other hosts: they get logins, but no container."""
        return {service_name(helper): [helper] for helper in self.options.remote}

    @property
    def roles(self) -> list[str]:
        """The services that have one login each, named for their role."""
        content, replay = self.options.content, self.options.replay
        optional = {"replay": not content if replay is None else replay, "origin": content}
        return ["coordinator", "dashboard", "operator", *filter(optional.get, optional)]

    @property
    def ports(self) -> dict[str, int]:
        """The port of each service that serves content."""
        offsets = {"origin": 0, **self.port_offsets} if self.options.content else {}
        return {name: self.options.content_port + offset for name, offset in offsets.items()}

    @property
    def with_certificate(self) -> set[str]:
        """The services that serve HTTPS."""
        return {"dashboard", *self.ports} if self.options.tls_cert else set()

    @property
    def with_link_key(self) -> set[str]:
        """The services that sign links or check them."""
        return {"operator", *self.ports, *self.remote} if self.options.signed_links else set()

    def address(self, service: str) -> str:
        """Return the URL that a service which serves content announces."""
        scheme = "https" if self.options.tls_cert else "http"
        return f"{scheme}://{service}.{self.options.domain}:{self.ports[service]}"


def arrange(
    helpers: Sequence[str], options: DeployOptions, before: Deployment | None = None
) -> Deployment:
    """Give each helper a container, and each container a port.

    Whatever `before` had placed stays in place, and new helpers go into new containers. So no
    running container changes when a helper is added. Only a new `per_container` regroups them.
    """
    before = before or Deployment()
    if unknown := set(options.remote) - set(helpers):
        raise InputError(f"--remote: the scenario has no helper {min(unknown)!r}")
    for helper in helpers:
        if "\0" in helper:
            raise InputError(f"helper {helper!r}: no command line can hold the character NUL")
    local = set(helpers) - set(options.remote)
    size = options.per_container or max(1, math.ceil(len(local) / MOST_CONTAINERS))

    groups: Groups = {}
    if options.per_container == before.options.per_container:
        staying = {name: [h for h in group if h in local] for name, group in before.local.items()}
        groups = {name: group for name, group in staying.items() if group}
    unplaced = local.difference(*groups.values())
    new = [helper for helper in helpers if helper in unplaced]
    names = (name for number in count(1) if (name := f"helpers-{number}") not in groups)
    for start in range(0, len(new), size):
        groups[next(names) if size > 1 else service_name(new[start])] = new[start : start + size]

    kept = {name: offset for name, offset in before.port_offsets.items() if name in groups}
    taken = set(kept.values())
    free = (offset for offset in count(1) if offset not in taken)
    offsets = {name: kept.get(name) or next(free) for name in groups}
    deployment = Deployment(options=options, local=groups, port_offsets=offsets)
    if max(deployment.ports.values(), default=0) > 65535:
        raise InputError(f"--content-port: too high for {len(groups) + 1} ports in a row")
    return deployment


def service_name(helper: str) -> str:
    """Return a name that suits a service, a host and a folder, and depends on the id alone."""
    slug = "-".join(re.findall("[a-z0-9]+", helper.lower()[:30]))
    if slug == helper:
        return f"helper-{slug}"
    return f"helper-{slug}--{hashlib.sha256(helper.encode()).hexdigest()[:12]}"
