"""`cellcache link`."""

import logging
import time
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its path below the content.")],
    expires: Annotated[
        int, typer.Option(min=1, max=10**9, metavar="SECONDS", help="How long the link works.")
    ] = 86_400,
    user: Annotated[
        str | None, typer.Option(metavar="ID", help="Route it for this stationary user.")
    ] = None,
    covers: Annotated[
        str | None,
        typer.Option(
            metavar="FOLDER",
            help="Let it open all of this folder. Default: a playlist's own, or the file alone.",
        ),
    ] = None,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Print a signed link to a file, for a fleet that has CELLCACHE_LINK_KEY."""
    from cellcache.delivery.client import find_origin
    from cellcache.delivery.http.links import Links, usual_depth
    from cellcache.delivery.http.targets import Target, file_id, file_url, reference_to
    from cellcache.delivery.settings import Serving

    links = Links(Serving.given().key())
    if links.key is None:
        raise InputError("set CELLCACHE_LINK_KEY or CELLCACHE_LINK_KEY_FILE to the fleet's key")
    origin = serve(find_origin(Connection.given(broker=broker, site=site)))
    if not origin.locked:
        log.warning("the origin has no link key, so it gives files to anyone")
    file = file_id(reference_to(file.removeprefix("/"), origin.upstream), origin.upstream)
    depth = usual_depth(file)
    if covers is not None:
        steps = [step for step in covers.split("/") if step not in ("", ".")]
        if steps != file.partition("?")[0].split("/")[:-1][: (depth := len(steps))]:
            raise InputError(f"--covers: {file!r} is not in the folder {covers!r}")
    if depth is not None:
        folder = "/".join(file.split("/")[:depth])
        log.warning(
            "this link opens every file %s", f"below {folder}/" if depth else "that there is"
        )
    token = links.sign(file, int(time.time()) + expires, depth)
    print(file_url(origin.address, Target(file, user, link=token), origin.upstream))
