"""`cellcache export`."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.results import check_destination, working
from cellcache.config.allocation import BundledAllocation
from cellcache.config.documents import replacing
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_EXPORTED_ROWS
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.inputs.loading import load
from cellcache.studies.csv_export import allocation_csv, bundle_rows, route_rows, share_rows, to_csv

log = logging.getLogger(__name__)


def command(
    scenario: opt.ScenarioFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan for that scenario.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write allocation.csv and routes.csv here.")
    ],
    exact_ids: Annotated[
        bool, typer.Option("--exact-ids", help="For programs: put no ' before ids like =1 or 007.")
    ] = False,
    compact: Annotated[
        bool,
        typer.Option(
            "--compact", help="For a compact plan: write bundles.csv and shares.csv instead."
        ),
    ] = False,
) -> None:
    """Write what each helper stores, and where each request goes, as CSV."""
    with working(f"Reading {scenario} and {plan}"):
        setting, made = load(scenario), Plan.read(plan)
        if fault := next(made.faults(setting), None):
            raise InputError(f"{plan} is no plan for {scenario}: {fault}")
        tables = _tables(setting, made, compact=compact, exact_ids=exact_ids)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make the folder: {error.strerror}") from None
    for name, pieces in tables.items():
        check_destination(out / name, scenario, plan)
        with working(f"Writing {out / name}"), replacing(out / name) as file:
            file.writelines(pieces)
        typer.echo(out / name)


def _tables(
    scenario: Scenario, plan: Plan, *, compact: bool, exact_ids: bool
) -> dict[str, Iterable[bytes]]:
    """Return the contents of each file to write."""
    allocation, count = plan.allocation, sum(map(len, plan.allocation.values()))
    tables: dict[str, Iterable[bytes]] = {}
    rows = {}
    if isinstance(allocation, BundledAllocation) and (compact or count > MAX_EXPORTED_ROWS):
        rows["bundles.csv"] = bundle_rows(scenario, allocation)
        rows["shares.csv"] = share_rows(allocation)
        if not compact:
            log.warning(
                "allocation.csv would have %s rows, past the limit of %s. Join bundles.csv and "
                "shares.csv on their column `bundle` instead.",
                f"{count:,}",
                f"{MAX_EXPORTED_ROWS:,}",
            )
    else:
        tables["allocation.csv"] = allocation_csv(scenario, plan, exact_ids=exact_ids)
        if compact:
            log.warning("--compact has no effect: the plan was not made with `plan --compact`")
    if scenario.users is not None:
        rows["routes.csv"] = route_rows(scenario, plan)
    return tables | {name: [to_csv(each, exact_ids=exact_ids)] for name, each in rows.items()}
