"""Options that several commands share. Each can also be set as `CELLCACHE_<NAME>`."""

from pathlib import Path
from typing import Annotated, Any

import typer


def setting(name: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """Return the option `--name`, which falls back on its environment variable."""
    envvar = "CELLCACHE_" + name.upper().replace("-", "_")
    return typer.Option(
        f"--{name}", help=help, metavar=metavar, envvar=envvar, rich_help_panel=panel
    )


def _fleet(name: str, help: str, metavar: str) -> Any:
    return setting(name, help, metavar, "Fleet")


ScenarioFile = Annotated[
    Path,
    typer.Argument(metavar="SCENARIO", envvar="CELLCACHE_SCENARIO", help="A JSON or TOML file."),
]
Out = Annotated[Path | None, typer.Option("--out", help="Write the plan to this JSON file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Once = Annotated[bool, typer.Option("--once", help="Commit one round with every helper, and end.")]
Compact = Annotated[
    bool,
    typer.Option(
        "--compact",
        envvar="CELLCACHE_COMPACT",
        help="Name bundles of like files, not every file, in messages and in a plan of format 2.",
        rich_help_panel="Fleet",
    ),
]

Broker = Annotated[
    str | None,
    _fleet(
        "broker",
        "mqtt://HOST:PORT or mqtts://HOST:PORT. Without it, run starts its own, "
        "and other commands use mqtt://127.0.0.1:1883.",
        "URL",
    ),
]
Site = Annotated[
    str | None,
    _fleet("site", "The fleet's name on a shared broker; by default, 'default'.", "NAME"),
]
State = Annotated[Path | None, _fleet("state", "Keep state across restarts here.", "DIR")]
Period = Annotated[
    float | None, _fleet("period", "Begin a round this often; 60 by default.", "SECONDS")
]
Budget = Annotated[
    str | None,
    _fleet("budget", "Fetch at most this much ahead in a round, fleet-wide, such as 2GB.", "SIZE"),
]
Policy = Annotated[
    str | None,
    _fleet(
        "policy",
        "plan: hold the plan for the scenario's files. guided: keep what misses bring past, by the"
        " fleet's forecast. prefetch: guided, and also fetch ahead."
        " By default guided in front of a web server, else plan.",
        "NAME",
    ),
]
FillHours = Annotated[
    str | None,
    _fleet("fill-hours", "Fetch ahead only in these local hours, such as 01:00-06:00.", "HOURS"),
]
Patience = Annotated[
    float | None, _fleet("patience", "Wait this long for silent helpers; 10 by default.", "SECONDS")
]
Heartbeat = Annotated[
    float | None, _fleet("heartbeat", "Between a helper's signs of life; 10 by default.", "SECONDS")
]
