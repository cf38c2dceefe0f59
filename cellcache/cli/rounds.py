"""Following a coordinator's rounds on the terminal."""

import asyncio
import logging
from pathlib import Path

from cellcache.broker.messages.rounds import Summary
from cellcache.broker.tally import Tally
from cellcache.broker.tasks import running
from cellcache.cli.console import out as console
from cellcache.cli.console import print_json, progress
from cellcache.config.errors import InputError
from cellcache.config.plan import Figures, Plan
from cellcache.config.settings import Operation
from cellcache.config.units import format_size
from cellcache.coordinator.service import CoordinatorService
from cellcache.planning.planner import Options

log = logging.getLogger(__name__)

_PLANNING = ("storage", "routing", "time_limit", "seed", "compact", "out")
_FILLING = ("budget", "fill_hours")
_IDLE = {
    "with --once": (*_FILLING, "period", "port"),
    "under plan": (),
    "under guided": (*_PLANNING, *_FILLING),
    "under prefetch": _PLANNING,
}
"""The options that have no effect, in each way of running."""


def given_options(options: Options, operation: Operation, **others: object) -> set[str]:
    """Return the names of the options that the user has set."""
    changed = {name for name, value in vars(options).items() if value != getattr(Options(), name)}
    changed |= operation.model_dump(exclude_defaults=True).keys()
    return changed | {name for name in others if others[name]}


def check_once(operation: Operation, given: set[str]) -> None:
    """Refuse a policy that one round cannot run, and warn of options that it does not use."""
    if operation.policy not in (None, "plan"):
        raise InputError(
            f"{operation.policy} learns from requests over time, but --once ends after one plan: "
            "leave out --once, or judge the policy on a log with `cellcache simulate`"
        )
    _warn_of_idle(given, "with --once")


async def first_plan(coordinator: CoordinatorService) -> Plan:
    """Show progress until a round is committed, and return its plan."""
    plan, _ = await _first_round(coordinator)
    return plan


async def _first_round(coordinator: CoordinatorService) -> tuple[Plan, Summary]:
    async def show() -> None:
        with progress() as bars:
            bar = bars.add_task("", total=None)
            while True:
                bars.update(bar, description=coordinator.agent.activity.capitalize())
                await asyncio.sleep(0.1)

    async with running(show()):
        return await coordinator.next_round()


async def follow(
    coordinator: CoordinatorService, out: Path | None, given: set[str], *, json: bool
) -> None:
    """Print a line for each round, and keep the latest plan in `out`."""
    policy = None
    while True:
        plan, summary = await (coordinator.next_round() if policy else _first_round(coordinator))
        writes = out if summary.policy == "plan" else None
        if writes:
            await asyncio.to_thread(plan.save, writes)
        if summary.policy != policy:
            policy = summary.policy
            kept = f"The latest plan is kept in {out}." if writes else "No plan file is written."
            log.info("Policy: %s. %s", policy, kept)
            _warn_of_idle(given, f"under {policy}")
        if json:
            print_json(summary.model_dump(exclude_none=True))
        else:
            console.print(describe(summary), soft_wrap=True)


def describe(summary: Summary) -> str:
    """Return a round in one line, which leads with the share served."""
    facts = _planned(summary) if summary.policy == "plan" else _measured(summary)
    facts.append(f"{summary.helpers_online:,} of {summary.helpers_total:,} helpers")
    facts.append(f"{format_size(summary.moved_bytes)} fetched ahead, {summary.seconds:.2f} s")
    return f"Round {summary.round}: " + ", ".join(facts)


def _planned(summary: Summary) -> list[str]:
    facts, popular = [], summary.baseline or Figures()
    if summary.failure_probability is not None:
        missed = summary.failure_probability, popular.failure_probability
        facts.append(_shares("moving users' requests", 1, *missed, summary.failure_lower_bound))
    if summary.macro_bytes is not None and (demand := summary.demand_bytes):
        left = summary.macro_bytes, popular.macro_bytes, summary.macro_bytes_lower_bound
        facts.append(_shares(f"the crowd's {format_size(demand)}", demand, *left))
    return facts


def _shares(what: str, total: int, ours: float, popular: float | None, least: float | None) -> str:
    """Say what share of a total is served, given what each of three ways leaves unserved."""
    others = {"most popular files": popular, "at best": least}
    beside = [f"{name} {1 - left / total:.1%}" for name, left in others.items() if left is not None]
    return f"{1 - ours / total:.1%} of {what} served" + (
        f" ({', '.join(beside)})" if beside else ""
    )


def _measured(summary: Summary) -> list[str]:
    seen = Tally()
    seen.add(summary.measured_moving)
    seen.add(summary.measured_crowd)
    if not seen.requests:
        return ["no requests"]
    served, asked = seen.requests - seen.misses.total(), seen.served_bytes + seen.missed_bytes
    return [
        f"{served / seen.requests:.1%} of {seen.requests:,} requests served",
        f"{format_size(seen.missed_bytes)} of {format_size(asked)} missed",
    ]


def _warn_of_idle(given: set[str], way: str) -> None:
    for name in _IDLE[way]:
        if name in given:
            log.warning("--%s has no effect %s", name.replace("_", "-"), way)
