"""The `cellcache` command."""

import logging
import os
import signal
import sys
import threading
from functools import partial
from importlib import import_module
from importlib.metadata import version
from types import FrameType
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from cellcache.cli.console import LogHandler, err
from cellcache.config.errors import CellcacheError, InputError

# Each command is the function `command` of the module with its name.
COMMANDS = {
    "Planning": ["demo", "learn", "plan", "evaluate", "compare", "simulate", "export", "schema"],
    "Running a fleet": ["run", "deploy", "replay", "watch", "drain"],
    "Serving files": ["fetch", "purge", "link"],
    "Single services": ["broker", "helper", "coordinator", "dashboard", "origin", "health"],
}
LIVE = {"run", "replay", "watch", "broker", "helper", "coordinator", "dashboard", "origin"}
"""These run until stopped, so being stopped is no failure."""


class _PlainHelp(TyperCommand):
    """Shows `--json`, where Typer would show `--json <bool>`."""

    def get_params(self, ctx: Any) -> Any:
        return _with_plain_flags(super().get_params(ctx))


class _PlainGroupHelp(TyperGroup):
    def get_params(self, ctx: Any) -> Any:
        return _with_plain_flags(super().get_params(ctx))


def _with_plain_flags(parameters: Any) -> Any:
    for option in parameters:
        if isinstance(option, TyperOption) and option.is_flag:
            option.metavar = ""
    return parameters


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
    app = typer.Typer(
        cls=_PlainGroupHelp,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    known = any(only in names for names in COMMANDS.values())
    for panel, names in COMMANDS.items():
        for name in names:
            if name == only or not known:
                module = import_module(f"cellcache.cli.{name}")
                app.command(name, cls=_PlainHelp, rich_help_panel=panel)(module.command)
    return app


def main() -> None:
    """Run a command, and turn signals and expected failures into exit codes."""
    # Our matrices are small. On a busy machine, threads make their products ten times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy reads it when first imported
    name = sys.argv[1] if sys.argv[1:] else None
    is_live = (name in LIVE and "--once" not in sys.argv) or "--live" in sys.argv
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, partial(_stop, 0 if is_live else 1))
    logger = logging.getLogger("cellcache")
    logger.addHandler(LogHandler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        build(name)(prog_name="cellcache")
    except CellcacheError as error:
        err.print(f"error: {error}", soft_wrap=True)
        _exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as end:
        _exit(end.code)


def _stop(code: int, _number: int, _frame: FrameType | None) -> None:
    if code:
        print("\nstopped before the end", file=sys.stderr)
    sys.exit(code)


def _exit(code: int | str | None) -> None:
    # A solver's thread may still be inside HiGHS, which aborts if Python shuts down around it.
    if isinstance(code, int) and any(thread.daemon for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
