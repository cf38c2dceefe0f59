"""What each helper is told to adopt: a list of files or, under `--compact`, of bundles."""

from typing import Any

import numpy as np

from cellcache.broker.bundlings import Bundling
from cellcache.broker.messages.bundles import HeldBundles
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.outline import popularity_of
from cellcache.coordinator.poll import Ask, Steps
from cellcache.planning.bundles import Bundles
from cellcache.planning.plan_arrays import PlanArrays

Order = dict[str, Any]
"""The fields of a step that tell a helper what to store."""


def listed_order(arrays: PlanArrays, helper: int) -> Order:
    """Return the order in the form of the first release, which names every file."""
    label, ids = arrays.bundles.label, arrays.bundles.catalogue.ids
    holdings = arrays.holdings(helper)
    sizes = arrays.file_sizes[arrays.allocation[helper][label] > 0].tolist()
    return {
        "adopt": holdings,
        "pins": [ids[file] for file in np.flatnonzero(arrays.pinned[helper][label]).tolist()],
        "sizes": dict(zip(holdings, sizes, strict=True)),
    }


def bundled_orders(
    arrays: PlanArrays, planned_on: Bundles | None, before: Bundling | None
) -> tuple[Bundling, list[Order]]:
    """Return a bundling that can express a plan, as like the one before as can be, and the orders.

    Refilling cuts the bundles that were `planned_on`. Parts that every helper now stores alike
    are joined again here, or the cuts would pile up from round to round.
    """
    columns = np.where(arrays.pinned, -1.0, arrays.allocation).T
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(column.tobytes(), len(kinds)) for column in columns])
    planned_on = planned_on or Bundles.whole(arrays.bundles.catalogue)
    bundles, _ = planned_on.split(kind[arrays.bundles.label])
    if before is None:
        bundling = Bundling.first(bundles, popularity_of(arrays.scenario, bundles.catalogue))
    else:
        bundling = before.changed_to(bundles)
    first = bundles.first[bundling.label[bundles.first].argsort()]
    number, column = bundling.label[first], arrays.bundles.label[first]
    held = (
        HeldBundles(
            bundling=bundling.name,
            bundles=number[shares > 0].tolist(),
            shares=shares[shares > 0].tolist(),
            pinned=number[pinned].tolist(),
        )
        for shares, pinned in zip(
            arrays.allocation[:, column], arrays.pinned[:, column], strict=True
        )
    )
    return bundling, [{"bundled": each} for each in held]


def carry_out(
    ask: Ask, orders: dict[str, Order], attempts: int = 1
) -> Steps[tuple[dict[str, Order], list[str]]]:
    """Send orders. Return those carried out, and the helpers that kept answering otherwise."""
    done: dict[str, Order] = {}
    for _ in range(attempts):
        replies = yield ask(orders)
        done |= {h: order for h, order in orders.items() if confirms(replies.get(h), order)}
        orders = {h: order for h, order in orders.items() if h in replies and h not in done}
        if not orders:
            break
    return done, list(orders)


def confirms(reply: object, order: Order) -> bool:
    """Say whether a helper's word shows that it holds what it was told to."""
    if not isinstance(reply, Allocation) or reply.bundled != order.get("bundled"):
        return False
    return "bundled" in order or reply.allocation == order["adopt"]
