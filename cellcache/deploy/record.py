"""What the last `deploy` decided: `deployment.json`, or the files of a project older than that."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

import yaml

from cellcache.config.documents import read_text
from cellcache.config.errors import InputError
from cellcache.deploy.layout import MOST_CONTAINERS, Deployment
from cellcache.deploy.options import DeployOptions

RECORD = "deployment.json"
MARK = "# Written by `cellcache deploy`"
"""How every `compose.yaml` of ours begins."""


def recall(folder: Path) -> Deployment | None:
    """Return the deployment in a folder, or None if `deploy` has not written one there."""
    if (folder / RECORD).exists():
        return Deployment.read(folder / RECORD)
    compose_file = folder / "compose.yaml"
    if not (compose_file.is_file() and compose_file.read_bytes().startswith(MARK.encode())):
        return None
    try:
        # Compose reads `$$` as `$`.
        services = yaml.safe_load(read_text(compose_file).replace("$$", "$"))["services"]
        return _infer(services, read_text(folder / "secrets" / "broker" / "acl"))
    except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError, InputError):
        raise InputError(
            f"{folder}: it has no {RECORD}, and its compose.yaml and secrets/broker/acl no longer "
            "show its options. Move compose.yaml, config, image and mosquitto away, and give the "
            "options again; the passwords are kept"
        ) from None


def _infer(services: dict[str, Any], acl: str) -> Deployment:
    """Work out the options from what they produced. The first release kept no record of them."""
    settings = {name: service["environment"] for name, service in services.items()}
    common, origin = settings["coordinator"], services.get("origin")
    local = {
        name: [word.removeprefix("--id=") for word in service["command"][2:]]
        for name, service in services.items()
        if service["command"][1] == "helper"
    }
    placed = [helper for group in local.values() for helper in group]
    logins = [
        unquote(line.removeprefix("user helper-").partition("@")[0])
        for line in acl.splitlines()
        if line.startswith("user helper-")
    ]
    size = max(map(len, local.values()), default=0)
    is_default_size = (size - 1) * MOST_CONTAINERS < len(placed) <= size * MOST_CONTAINERS
    has_replay = "replay" in services
    options = {
        "site": common["CELLCACHE_SITE"],
        "per_container": size if size and not is_default_size else None,
        "remote": sorted(set(logins) - set(placed)),
        "replay": None if has_replay != bool(origin) else has_replay,
        "broker": None if "broker" in services else common["CELLCACHE_BROKER"],
        "ca_file": "config/ca.pem" if "CELLCACHE_CA_FILE" in common else None,
    }
    if origin:
        options["content"] = settings["origin"]["CELLCACHE_CONTENT"]
        options["content_port"] = int(settings["origin"]["CELLCACHE_PORT"])
        for mount in origin["volumes"]:
            if isinstance(mount, dict):
                options["content"] = mount["source"]
    return Deployment(
        options=DeployOptions.model_validate(options),
        local=local,
        port_offsets={name: offset for offset, name in enumerate(local, start=1)},
    )
