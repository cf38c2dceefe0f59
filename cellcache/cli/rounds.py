"""Following a coordinator's rounds on the terminal."""

import asyncio
from pathlib import Path

from cellcache.broker.messages.rounds import Summary
from cellcache.broker.tasks import running
from cellcache.cli.console import out as console
from cellcache.cli.console import print_json, progress
from cellcache.config.plan import Plan
from cellcache.config.units import format_size
from cellcache.coordinator.service import CoordinatorService


async def first_plan(coordinator: CoordinatorService) -> Plan:
    """Show progress until a round is committed, and return its plan."""

    async def show() -> None:
        with progress() as bars:
            bar = bars.add_task("", total=None)
            while True:
                bars.update(bar, description=coordinator.agent.activity.capitalize())
                await asyncio.sleep(0.1)

    async with running(show()):
        plan, _ = await coordinator.next_round()
    return plan


async def follow(coordinator: CoordinatorService, out: Path | None, *, json: bool) -> None:
    """Print a line for each round, and keep the latest plan in `out`."""
    while True:
        plan, summary = await coordinator.next_round()
        if out:
            await asyncio.to_thread(plan.save, out)
        if json:
            print_json(summary.model_dump(exclude_none=True))
        else:
            console.print(_describe(summary), soft_wrap=True)


def _describe(summary: Summary) -> str:
    facts = [f"{summary.helpers_online} of {summary.helpers_total} helpers"]
    if summary.failure_probability is not None:
        facts.append(f"{1 - summary.failure_probability:.1%} of moving users' requests served")
    if summary.macro_bytes is not None and summary.demand_bytes:
        facts.append(f"{1 - summary.macro_bytes / summary.demand_bytes:.1%} of the crowd's bytes")
    facts.append(f"{format_size(summary.moved_bytes)} moved, {summary.seconds:.2f} s")
    return f"Round {summary.round}: " + ", ".join(facts)
