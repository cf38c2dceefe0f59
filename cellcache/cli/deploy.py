"""`cellcache deploy`."""

import logging
import shlex
from pathlib import Path
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import out as stdout
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)


def command(
    scenario: opt.ScenarioFile,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The project's folder.")],
    per_container: Annotated[
        int | None,
        opt.setting(
            "per-container", "Helpers in each container. Default: 1, up to 32 containers.", "N"
        ),
    ] = None,
    remote: Annotated[
        list[str] | None,
        opt.setting("remote", "A helper on another host: a login, no container. Repeat it.", "ID"),
    ] = None,
    content: Annotated[
        Path | None, opt.setting("content", "Add an origin that serves these files.", "DIR")
    ] = None,
    content_port: Annotated[
        int, opt.setting("content-port", "The origin's port; helpers take the next ones.", "N")
    ] = 8100,
    replay: Annotated[
        bool | None,
        typer.Option(
            "--replay/--no-replay",
            envvar="CELLCACHE_REPLAY",
            help="Play generated users into the fleet. Default: unless there is content.",
        ),
    ] = None,
    site: opt.Site = None,
    broker: Annotated[
        str | None, opt.setting("broker", "Use this broker, and start none.", "URL", "Fleet")
    ] = None,
    ca_file: Annotated[
        Path | None, opt.setting("ca-file", "The authority of that broker.", "FILE", "Fleet")
    ] = None,
) -> None:
    """Write a Docker Compose project for a scenario, with credentials and ACLs."""
    from cellcache.deploy.layout import Deployment, place
    from cellcache.deploy.project import write_project
    from cellcache.inputs.loading import load

    for name, value in {"--per-container": per_container, "--content-port": content_port}.items():
        if value is not None and value < 1:
            raise InputError(f"{name}: it must be at least 1")
    connection = Connection.given(broker=broker, site=site)
    if ca_file and not connection.uses_tls:
        raise InputError("--ca-file needs --broker mqtts://HOST:PORT")
    if broker and connection.address[0] in ("localhost", "127.0.0.1", "::1"):
        log.warning("inside a container, %s is that container itself", broker)
    loaded = load(scenario)
    layout = Deployment(
        connection.site,
        *place([helper.id for helper in loaded.helpers], per_container, remote or ()),
        replay=content is None if replay is None else replay,
        broker=broker,
        ca_file=ca_file,
        content=content and content.resolve(),
        content_port=content_port,
    )
    write_project(out, loaded, layout)

    lines = [f"Wrote {out / 'compose.yaml'}. Containers of helpers: {len(layout.local)}."]
    for name, [helper] in layout.remote.items():
        lines.append(f"The login of helper {helper!r} is {out / 'secrets' / name / 'logins.json'}")
    if broker:
        lines.append(f"Give {broker} the files acl and passwords in {out / 'secrets' / 'broker'}")
    lines.append(f"Start it with: cd {shlex.quote(str(out))} && docker compose up --build")
    stdout.print("\n".join(lines), soft_wrap=True)
