"""`cellcache purge`."""

import logging
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import out
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)


def command(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PATH...", help="Below the content, percent-encoded or not."),
    ],
    wait: Annotated[
        float, typer.Option(min=1, metavar="SECONDS", help="How long to wait for the helpers.")
    ] = 60,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Drop files at the origin and at every helper, and wait until that is done."""
    from cellcache.delivery.purging import purge

    done, away = serve(purge(paths, Connection.given(broker=broker, site=site), wait))
    out.print(
        f"Purged at the origin, and at {len(done)} of {len(done) + len(away)} helpers.",
        soft_wrap=True,
    )
    if away:
        log.warning("these are offline, and will catch up when they return: %s", ", ".join(away))
