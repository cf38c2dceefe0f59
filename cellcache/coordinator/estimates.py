"""What the coordinator learns from observations."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from cellcache.config.documents import Document
from cellcache.config.limits import MAX_BYTES
from cellcache.config.scenario import Distribution, Mobility, Scenario, User, Weight
from cellcache.coordinator.popularity import fade_in_bundles
from cellcache.planning.bundles import Bundles

DEMAND_KEPT = 0.5
"""The weight that the crowd's earlier demand keeps, for each period observed."""
NEGLIGIBLE_SHARE = 1e-6
NEGLIGIBLE_REQUESTS = 0.01


class CoordinatorState(Document):
    """The latest round, and the statistics that observations have changed."""

    FORMATS = (1, 2)

    round: int = 0
    popularity: Distribution | None = None
    local_popularity: dict[str, Distribution] = {}
    initial: Distribution | None = None
    transitions: dict[str, Distribution] = {}
    demand: dict[str, dict[str, Weight]] | None = None
    """The expected requests in one period, by user and file."""


def counters() -> defaultdict[str, Counter[str]]:
    return defaultdict(Counter)


@dataclass
class Evidence:
    """Observations that are not yet part of the statistics."""

    starts: defaultdict[str, Counter[str]] = field(default_factory=counters)
    """By helper and file."""
    moves: defaultdict[str, Counter[str]] = field(default_factory=counters)
    """By the helper left and the helper reached."""
    periods: int = 0
    demand: defaultdict[str, Counter[str]] = field(default_factory=counters)
    """By user and file, summed over those periods."""


def learn(
    state: CoordinatorState,
    scenario: Scenario,
    evidence: Evidence,
    *,
    memory: float,
    offline: Container[str],
    bundles: Bundles | None = None,
) -> CoordinatorState:
    """Fold evidence into the state. `scenario` is the one that the state gives so far, and
    `bundles` those that it was planned with.
    """
    changes: dict[str, object] = {}
    if scenario.mobility:
        changes |= _learn_popularity(state, scenario, evidence, memory, bundles)
        changes |= _learn_chain(state, scenario.mobility, evidence, memory, offline)
    if scenario.users and evidence.periods:
        kept, before = DEMAND_KEPT**evidence.periods, state.demand or {}
        changes["demand"] = {
            user.id: _mix(
                before.get(user.id, user.requests),
                evidence.demand[user.id],
                (kept, (1 - kept) / evidence.periods),
                NEGLIGIBLE_REQUESTS,
            )
            for user in scenario.users
        }
    return state.model_copy(update=changes)


def informed(scenario: Scenario, state: CoordinatorState) -> Scenario:
    """Return the scenario with what has been learned in place of its own statistics."""
    files = {file.id: file.size for file in scenario.files}
    helpers = {helper.id for helper in scenario.helpers}
    changes: dict[str, object] = {}
    if mobility := scenario.mobility:
        changes["popularity"] = _shares(state.popularity, files) or scenario.popularity
        changes["helpers"] = [
            helper.model_copy(update={"popularity": own})
            if helper.popularity and (own := _shares(state.local_popularity.get(helper.id), files))
            else helper
            for helper in scenario.helpers
        ]
        rows = {
            helper.id: _shares(state.transitions.get(helper.id), helpers)
            or mobility.transitions.get(helper.id, {helper.id: 1.0})
            for helper in scenario.helpers
        }
        initial = _shares(state.initial, helpers) or mobility.initial
        changes["mobility"] = mobility.model_copy(update={"initial": initial, "transitions": rows})
    if scenario.users and state.demand is not None:
        changes["users"] = _whole_requests(scenario.users, state.demand, files)
    return scenario.model_copy(update=changes)


def memory_of_moves(memory: float) -> float:
    """A row of the chain has a few entries, so it needs less data than a popularity."""
    return memory / 10


def memory_of_starts(memory: float, mobility: Mobility) -> float:
    """Where requests begin has an entry for each helper, so a large fleet needs more."""
    return memory * max(1, len(mobility.transitions) / 100)


def _learn_popularity(
    state: CoordinatorState,
    scenario: Scenario,
    evidence: Evidence,
    memory: float,
    bundles: Bundles | None,
) -> dict[str, object]:
    def fade(weights: Mapping[str, float], counts: Counter[str]) -> dict[str, float]:
        if bundles is None or bundles.is_singles:
            return _fade(weights, counts, memory)
        return fade_in_bundles(weights, counts, memory, bundles)

    general: Counter[str] = Counter()
    local = dict(state.local_popularity)
    for helper in scenario.helpers:
        starts = evidence.starts.get(helper.id)
        if starts and helper.popularity:
            local[helper.id] = fade(helper.popularity, starts)
        elif starts:
            general.update(starts)
    popularity = fade(scenario.popularity or {}, general) if general else state.popularity
    return {"popularity": popularity, "local_popularity": local}


def _learn_chain(
    state: CoordinatorState,
    mobility: Mobility,
    evidence: Evidence,
    memory: float,
    offline: Container[str],
) -> dict[str, object]:
    rows = {
        source: _fade(mobility.transitions[source], moves, memory_of_moves(memory), offline)
        for source, moves in evidence.moves.items()
    }
    initial = state.initial
    if starts := {helper: files.total() for helper, files in evidence.starts.items()}:
        initial = _fade(mobility.initial, starts, memory_of_starts(memory, mobility), offline)
    return {"initial": initial, "transitions": state.transitions | rows}


def _fade(
    weights: Mapping[str, float],
    counts: Mapping[str, float],
    memory: float,
    unseen: Container[str] = (),
) -> dict[str, float]:
    """Move a distribution towards counts. The `unseen` could not report, and keep their shares."""
    total = sum(weights.values())
    fixed = {key: w / total for key, w in weights.items() if key in unseen and key not in counts}
    free = {key: w / total for key, w in weights.items() if key not in fixed}
    observed = sum(counts.values())
    kept = math.exp(-observed / memory)
    each = (1 - kept) * max(0, 1 - sum(fixed.values())) / observed
    return _normalised(fixed | _mix(free, counts, (kept, each), NEGLIGIBLE_SHARE / len(counts)))


def _mix(
    old: Mapping[str, float], new: Mapping[str, float], weights: tuple[float, float], least: float
) -> dict[str, float]:
    mixed = {
        key: weights[0] * old.get(key, 0) + weights[1] * new.get(key, 0) for key in {**old, **new}
    }
    return {key: value for key, value in mixed.items() if value >= least}


def _whole_requests(
    users: list[User], demand: dict[str, dict[str, float]], sizes: dict[str, int]
) -> list[User]:
    """Round expected requests, carrying each file's remainder on, so that thin demand counts."""
    owed: defaultdict[str, float] = defaultdict(float)
    rounded, room = [], MAX_BYTES  # absurd reports must not overflow the solvers
    for user in users:
        requests = {}
        for file, expected in only(demand.get(user.id, user.requests), sizes).items():
            count = min(math.floor(owed[file] + expected + 0.5), room // sizes[file])
            room -= count * sizes[file]
            owed[file] += expected - count
            if count:
                requests[file] = count
        rounded.append(user.model_copy(update={"requests": requests}))
    return rounded


def _shares(weights: Mapping[str, float] | None, known: Container[str]) -> dict[str, float]:
    return _normalised(only(weights or {}, known))


def _normalised(weights: dict[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def only(values: Mapping[str, float], known: Container[str]) -> dict[str, float]:
    return {key: value for key, value in values.items() if value and key in known}
