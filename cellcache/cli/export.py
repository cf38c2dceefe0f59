"""`cellcache export`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.results import check_destination
from cellcache.config.documents import replacing
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.inputs.loading import load
from cellcache.studies.csv_export import allocation_rows, route_rows, to_csv


def command(
    scenario: opt.ScenarioFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan for that scenario.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write allocation.csv and routes.csv here.")
    ],
    exact_ids: Annotated[
        bool, typer.Option("--exact-ids", help="For programs: put no ' before ids like =1 or 007.")
    ] = False,
) -> None:
    """Write what each helper stores, and where each request goes, as CSV."""
    setting, made = load(scenario), Plan.read(plan)
    if fault := next(made.faults(setting), None):
        raise InputError(f"{plan} is no plan for {scenario}: {fault}")
    tables = {out / "allocation.csv": allocation_rows(setting, made)}
    if setting.users is not None:
        tables[out / "routes.csv"] = route_rows(setting, made)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make the folder: {error.strerror}") from None
    for path, rows in tables.items():
        check_destination(path, scenario, plan)
        with replacing(path) as file:
            file.write(to_csv(rows, exact_ids=exact_ids))
        typer.echo(path)
