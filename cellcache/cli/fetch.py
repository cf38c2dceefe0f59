"""`cellcache fetch`."""

import csv
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cellcache.cli import console
from cellcache.cli import options as opt
from cellcache.cli.console import print_json, print_table
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection
from cellcache.config.units import format_size


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its path below the content.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="Write the file here.")],
    via: Annotated[
        str | None,
        typer.Option(
            metavar="H1,H2,...",
            help='Meet these helpers, one a slot. An id with a comma goes in "double quotes".',
        ),
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="ID", help="Follow this stationary user's routes.")
    ] = None,
    json: opt.Json = False,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Download a file as a user does, from a fleet that runs with --content."""
    from cellcache.delivery.client import download

    if (via is None) == (user is None):
        raise InputError("give either --via H1,H2,... or --user ID")
    walk = None if via is None else next(csv.reader(via.splitlines(keepends=True)), [])
    connection = Connection.given(broker=broker, site=site)
    done = serve(download(file, connection, via=walk, user=user, out=out))
    if json:
        print_json(asdict(done))
    else:
        received = done.helper_bytes + done.macro_bytes
        console.out.print(
            f"Helpers served {done.helper_bytes / (received or 1):.1%}: "
            f"{format_size(done.helper_bytes)} of {format_size(received)} received. "
            f"Wrote {out}.",
            soft_wrap=True,
        )
        sources = [(f"helper {helper}", size) for helper, size in done.helpers.items()]
        rows = [
            (name, format_size(size)) for name, size in [*sources, ("origin", done.macro_bytes)]
        ]
        print_table(["Source", "Bytes"], rows)
