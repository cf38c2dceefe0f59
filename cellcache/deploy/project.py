"""Writing a compose project into a folder, or bringing one up to date."""

import hashlib
import logging
import stat
import sys
from pathlib import Path

from cellcache.config.documents import replacing
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.deploy.compose import TUNABLE, compose, variable
from cellcache.deploy.credentials import write_secrets
from cellcache.deploy.files import write, write_once
from cellcache.deploy.image import TEMPLATES, write_context
from cellcache.deploy.layout import Deployment
from cellcache.deploy.yaml_text import to_yaml

log = logging.getLogger(__name__)

_MARK = "# Written by `cellcache deploy`"
_HEADER = f"{_MARK}, which replaces it. Put your changes in compose.override.yaml.\n"
_REPLACED = ("compose.yaml", "config", "image", "mosquitto")


def write_project(folder: Path, scenario: Scenario, layout: Deployment) -> None:
    """Write a project. Its passwords, `.env` and `mosquitto.conf` are kept if it has them."""
    try:
        _check_folder(folder)
        if layout.content:
            _check_content(layout.content, folder, scenario, layout)
        config = {"scenario.json": scenario.model_dump_json(exclude_none=True).encode()}
        if layout.ca_file:
            config["ca.pem"] = layout.ca_file.read_bytes()

        write_secrets(folder / "secrets", layout)
        passwords = (folder / "secrets" / "broker" / "passwords").read_bytes()
        with replacing(folder / "compose.yaml") as file:
            file.write(_compose_file(layout, mounted=[passwords, *config.values()]).encode())
        for name, content in config.items():
            write(folder / "config" / name, content)
        if not layout.broker:
            template = (TEMPLATES / "mosquitto.conf").read_bytes()
            write_once(folder / "mosquitto" / "mosquitto.conf", template)
        if not (folder / ".env").exists():
            (folder / ".env").write_text(_settings())
        write_context(folder / "image")
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror or error}") from None


def _compose_file(layout: Deployment, mounted: list[bytes]) -> str:
    arguments = {"PYTHON": f"{sys.version_info.major}.{sys.version_info.minor}"}
    if layout.content:
        arguments["EXTRAS"] = "[delivery]"
    document = compose(layout, {"context": "./image", "args": arguments}, "scenario.json")
    # Compose does not watch mounted files, but it replaces a container whose label has changed.
    revision = hashlib.sha256(b"".join(mounted)).hexdigest()[:12]
    for service in document["services"].values():
        service["labels"] = [f"cellcache.revision={revision}"]
    return _HEADER + to_yaml(document)


def _check_folder(folder: Path) -> None:
    if folder.resolve().is_relative_to(TEMPLATES.parent.resolve()):
        raise InputError(f"{folder}: it is inside the cellcache package, which a project copies")
    compose_file = folder / "compose.yaml"
    if compose_file.is_file() and compose_file.read_bytes().startswith(_MARK.encode()):
        return
    for name in _REPLACED:
        if (folder / name).exists():
            raise InputError(
                f"{folder / name}: `cellcache deploy` did not write it, and will not replace it; "
                "choose another folder"
            )


def _check_content(content: Path, folder: Path, scenario: Scenario, layout: Deployment) -> None:
    from cellcache.delivery.content import Content  # loads aiohttp

    if folder.resolve().is_relative_to(content):
        raise InputError(f"{folder}: it is inside the content, so the origin could serve secrets")
    if layout.content_port + len(layout.local) > 65535:
        raise InputError(f"--content-port: too high for {len(layout.local) + 1} ports in a row")
    Content(content, scenario.files)  # refuses now what the origin would refuse later
    if not content.stat().st_mode & stat.S_IXOTH:
        log.warning("%s is closed to other users, and the origin runs as user 10001", content)


def _settings() -> str:
    names = dict.fromkeys(name for names in TUNABLE.values() for name in names)
    lines = [f"#{variable(name)}=\n" for name in (*names, "broker_port", "dashboard_port")]
    return "# Settings of this fleet. Empty ones take their defaults.\n" + "".join(lines)
