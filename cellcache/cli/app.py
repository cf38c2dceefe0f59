"""The `cellcache` command."""

import logging
import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Annotated

import typer

from cellcache.cli.console import LogHandler, err
from cellcache.config.errors import CellcacheError, InputError

# Each command is the function `command` of the module with its name.
COMMANDS = {
    "Planning": ["demo", "learn", "plan", "evaluate", "compare", "export", "schema"],
    "Running a fleet": ["run", "deploy", "replay", "watch", "drain", "fetch"],
    "Single services": ["broker", "helper", "coordinator", "dashboard", "origin", "health"],
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cellcache {version('cellcache')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Plan and run caches in small cells."""


def build(only: str | None = None) -> typer.Typer:
    """Build the application. Given a command, import that one alone: helpers stay small."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    known = any(only in names for names in COMMANDS.values())
    for panel, names in COMMANDS.items():
        for name in names:
            if (name == only or not known) and find_spec(f"cellcache.cli.{name}"):
                module = import_module(f"cellcache.cli.{name}")
                app.command(name, rich_help_panel=panel)(module.command)
    return app


def main() -> None:
    """Run a command, and turn the failures that users should hear of into exit codes."""
    logger = logging.getLogger("cellcache")
    logger.addHandler(LogHandler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        build(sys.argv[1] if sys.argv[1:] else None)(prog_name="cellcache")
    except CellcacheError as error:
        err.print(f"error: {error}", soft_wrap=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
