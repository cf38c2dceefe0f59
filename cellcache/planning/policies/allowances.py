"""Sharing out the fleet's budget for fills."""

from collections.abc import Mapping, Sequence


def allowances(
    budget: int,
    wishes: Mapping[str, Sequence[tuple[float, int]]],
    traffic: Mapping[str, float],
    lot: int,
) -> dict[str, int]:
    """Return the bytes that each helper of `traffic` may fetch ahead. They sum to at most `budget`.

    Wishes, which are gains per byte and bytes, are granted from the best down. The rest goes by
    traffic, in lots of a likely file's size, since a share too small for a file would be wasted.
    """
    granted = dict.fromkeys(traffic, 0)
    asked = [(gain, size, helper) for helper in granted for gain, size in wishes.get(helper, ())]
    for _, size, helper in sorted(asked, reverse=True):
        if size <= budget:
            granted[helper] += size
            budget -= size
    lot = max(1, min(lot, budget))
    lots, rest = budget // lot, sum(traffic.values())
    for helper in sorted(traffic, key=lambda helper: -traffic[helper]):
        if not lots:
            break
        own = min(lots, max(1, round(lots * traffic[helper] / max(rest, 1e-12))))
        granted[helper] += own * lot
        lots, rest = lots - own, rest - traffic[helper]
    return granted
