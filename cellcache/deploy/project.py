"""Writing a compose project into a folder, or bringing one up to date."""

import hashlib
import logging
import stat
import sys
from pathlib import Path

from cellcache.config.documents import replacing
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.delivery.content import Content
from cellcache.delivery.settings import Serving
from cellcache.deploy.compose import Service, compose
from cellcache.deploy.credentials import write_secrets
from cellcache.deploy.dotenv import write_dotenv
from cellcache.deploy.files import write, write_once
from cellcache.deploy.image import TEMPLATES, write_context
from cellcache.deploy.layout import Deployment
from cellcache.deploy.options import flag
from cellcache.deploy.record import MARK, RECORD
from cellcache.deploy.yaml_text import to_yaml

log = logging.getLogger(__name__)

_HEADER = f"{MARK}, which replaces it. Put your changes in compose.override.yaml.\n"
_REPLACED = ("compose.yaml", "config", "image", "mosquitto")
_RELOADED = ("server.pem", "server.key")
"""Secrets that a service reads again by itself when they change."""


def write_project(
    folder: Path, scenario: Scenario, deployment: Deployment, *, is_new: bool
) -> None:
    """Write a project. Its passwords, `.env` and `mosquitto.conf` are kept if it has them."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    document = compose(deployment, {"context": "./image"}, "scenario.json", python)
    try:
        _check_folder(folder, is_new=is_new)
        if content := deployment.options.content_folder:
            _check_content(content, folder, scenario)
        certificates = _certificates(folder, deployment)

        write_secrets(folder / "secrets", deployment)
        write_once(folder / ".gitignore", ".env\n")
        write_dotenv(folder / ".env", to_yaml(document), is_new=is_new)
        write(folder / RECORD, deployment.model_dump_json(indent=2, exclude_none=True) + "\n")
        write(folder / "config" / "scenario.json", scenario.model_dump_json(exclude_none=True))
        for name, data in certificates.items():
            write(folder / name, data)
        if not deployment.options.broker:
            write(folder / "mosquitto" / "reload.sh", (TEMPLATES / "reload.sh").read_bytes())
            template = (TEMPLATES / "mosquitto.conf").read_bytes()
            write_once(folder / "mosquitto" / "mosquitto.conf", template)
        _label(document["services"], folder, scenario, deployment)
        with replacing(folder / "compose.yaml") as file:
            file.write((_HEADER + to_yaml(document)).encode())
        write_context(folder / "image")
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror or error}") from None


def _label(
    services: dict[str, Service], folder: Path, scenario: Scenario, deployment: Deployment
) -> None:
    """Label each service with a digest of what it reads only on starting.

    Compose does not watch mounted files, but it replaces a container whose label has changed. The
    broker needs no label, since it reloads its files. The origin does so with the scenario, and a
    helper reads only its own part of that.
    """
    own = {helper.id: helper.model_dump_json(exclude={"popularity"}) for helper in scenario.helpers}
    for name in services.keys() - {"broker"}:
        files = sorted([*(folder / "secrets" / name).iterdir(), *folder.glob("config/*ca.pem")])
        if name == "coordinator":
            files.append(folder / "config" / "scenario.json")
        read = [
            path.read_bytes() for path in files if path.is_file() and path.name not in _RELOADED
        ]
        read += [own[helper].encode() for helper in deployment.local.get(name, ())]
        revision = hashlib.sha256(b"".join(read)).hexdigest()[:12]
        services[name]["labels"] = [f"cellcache.revision={revision}"]


def _check_folder(folder: Path, *, is_new: bool) -> None:
    if folder.resolve().is_relative_to(TEMPLATES.parent.resolve()):
        raise InputError(f"{folder}: it is inside the cellcache package, which a project copies")
    for name in _REPLACED if is_new else ():
        if (folder / name).exists():
            raise InputError(
                f"{folder / name}: `cellcache deploy` did not write it, and will not replace it; "
                "choose another folder"
            )


def _check_content(content: Path, folder: Path, scenario: Scenario) -> None:
    if folder.resolve().is_relative_to(content):
        raise InputError(f"{folder}: it is inside the content, so the origin could serve secrets")
    Content(content, scenario.files)  # refuses now what the origin would refuse later
    if not content.stat().st_mode & stat.S_IXOTH:
        log.warning("%s is closed to other users, and the origin runs as user 10001", content)


def _certificates(folder: Path, deployment: Deployment) -> dict[str, bytes]:
    """Read the certificates that the options name. Return them by their paths in the project."""
    options, servers = deployment.options, deployment.with_certificate
    copies = {
        "ca_file": ["config/ca.pem"],
        "tls_ca": ["config/tls-ca.pem"],
        "tls_cert": [f"secrets/{name}/server.pem" for name in servers],
        "tls_key": [f"secrets/{name}/server.key" for name in servers],
    }
    sources = {option: folder / path for option in copies if (path := getattr(options, option))}
    files: dict[str, bytes] = {}
    for option, source in sources.items():
        try:
            files |= dict.fromkeys(copies[option], source.read_bytes())
        except OSError as error:
            raise InputError(f"{flag(option)} {source}: {error.strerror}") from None
    serving = Serving.model_construct(None, **sources)
    serving.tls()  # these refuse now what the services would refuse later
    serving.trust()
    return files
