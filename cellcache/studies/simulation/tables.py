"""A simulation as a table of text, with a sentence that says who won."""

from collections.abc import Iterator

from cellcache.config.units import format_size
from cellcache.inputs.report import counted
from cellcache.studies.simulation.results import Simulation
from cellcache.studies.simulation.rows import PolicyRow
from cellcache.studies.simulation.schedule import format_seconds
from cellcache.studies.sweeps import format_value
from cellcache.studies.tables import TextTable


def tables(simulation: Simulation) -> Iterator[TextTable]:
    """Yield a table for each size of cache."""
    for rows in simulation.points():
        first, best = rows[0], best_ordinary(rows)
        title = f"{counted(first.requests, 'request')} for {format_size(first.bytes)}"
        if simulation.warm_up_seconds:
            title += f", after a warm-up of {format_seconds(simulation.warm_up_seconds)}"
        title += f", in periods of {format_seconds(simulation.period_seconds)}"
        if first.value is not None:
            title = f"Caches of {format_value(first.value, first.unit)}: {title}"
        notes = [verdict(rows)]
        if rows[-1] is simulation.rows[-1]:
            notes += _legend(simulation, best)
        header = ["Policy", "Requests served", "Bytes missed", "Fetched ahead", "Backhaul"]
        yield TextTable(title, header, [_cells(row, best) for row in rows], notes)


def best_ordinary(rows: list[PolicyRow]) -> PolicyRow | None:
    """Return the ordinary cache that used least backhaul, if any was played."""
    ordinary = [row for row in rows if row.ordinary]
    return min(ordinary, key=lambda row: row.backhaul_bytes, default=None)


def verdict(rows: list[PolicyRow]) -> str:
    """Say which policy used least backhaul, and by how much."""
    best = best_ordinary(rows)
    ranked = sorted(rows, key=lambda row: (row.backhaul_bytes, not row.ordinary))
    winner, *others = ranked
    if not others:
        return f"Only {winner.policy} was played: name more with --policy to compare them."
    rival, role = best, ", the best ordinary cache"
    if rival is None or rival is winner:
        rival, role = next((row for row in others if not row.ordinary), others[0]), ""
    name = f"{winner.policy}, an ordinary cache," if winner is best else winner.policy
    if winner.backhaul_bytes == rival.backhaul_bytes:
        sentence = f"{winner.policy} and {rival.policy} tie for the least backhaul"
    else:
        saving = _less(winner.backhaul_bytes, rival.backhaul_bytes)
        sentence = f"{name} wins, with {saving} less backhaul than {rival.policy}{role}"
    keenest, base = min(ranked, key=lambda row: row.missed_bytes), best or winner
    if keenest is not winner:
        saving = _less(keenest.missed_bytes, base.missed_bytes)
        sentence += (
            f"; {keenest.policy} misses {saving} less than {base.policy}, "
            f"but fetches {format_size(keenest.fill_bytes)} ahead"
        )
    return sentence + "."


def _less(amount: int, than: int) -> str:
    saving = 1 - amount / than
    return f"{saving:.1%}" if saving >= 0.0005 else "under 0.1%"


def _cells(row: PolicyRow, best: PolicyRow | None) -> list[str]:
    def cell(figure: str, total: int) -> str:
        own, beside = getattr(row, figure), getattr(best, figure, 0)
        if not beside:
            return f"{own / total:.1%}"
        change = "" if row is best else f"({own / beside - 1:+.0%})"
        return f"{own / total:.1%} {change:>7}"

    shares = (cell(f"{kind}_bytes", row.bytes) for kind in ("missed", "fill", "backhaul"))
    return [
        row.policy + (" *" if row is best else ""),
        cell("served_requests", row.requests),
        *shares,
    ]


def _legend(simulation: Simulation, best: PolicyRow | None) -> list[str]:
    last = simulation.points()[-1]
    notes = ["", "Bytes are shares of all those asked for. Backhaul is missed plus fetched ahead."]
    if best:
        notes.append("* The best ordinary cache. Brackets show the change from it.")
    least = simulation.unavoidable_bytes / last[0].bytes
    notes.append(f"Caches that start empty cannot miss less than {least:.1%} of the bytes.")
    if half_life := next((row.half_life_seconds for row in last if row.half_life_seconds), None):
        notes.append(f"The forecast found a half-life of {format_seconds(half_life)}.")
    return notes
