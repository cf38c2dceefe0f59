"""The first steps of a round: finding out what the helpers hold, where that is not known."""

from collections.abc import Iterable, Mapping

import numpy as np

from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.rounds import Allocation
from cellcache.config.catalogue import Catalogue
from cellcache.config.scenario import Scenario
from cellcache.coordinator.poll import Ask, Steps
from cellcache.planning.routing.caches import Caches


def take_stock(
    ask: Ask, helpers: Iterable[str], known: Mapping[str, Allocation], bundlings: Bundlings
) -> Steps[dict[str, Allocation]]:
    """Return the allocations that can be read, after asking `helpers` for what is missing.

    A coordinator that has just started knows no bundling. Each is fetched from one helper only.
    """
    held, untried = dict(known), set(helpers)
    if unknown := sorted(untried - held.keys()):
        replies = yield ask({helper: {} for helper in unknown})
        held |= {h: reply for h, reply in replies.items() if isinstance(reply, Allocation)}
    opened: dict[str, Allocation] = {}
    while True:
        opened |= {h: each for h in held.keys() - opened if (each := bundlings.opened(held[h]))}
        source = min((untried & held.keys()) - opened.keys(), default=None)
        if source is None:
            return opened
        untried.remove(source)
        replies = yield ask({source: {"wants_bundling": True}})
        if reply := replies.get(source):
            bundlings.receive(reply)


def pins_of(scenario: Scenario, held: Mapping[str, Allocation]) -> Caches:
    """Return the pins, without files that the scenario lacks."""
    pins = [held[helper.id].pins if helper.id in held else [] for helper in scenario.helpers]
    ids = [file for files in pins for file in files]
    helper = np.arange(len(pins)).repeat(list(map(len, pins)))
    file = Catalogue.of(scenario).numbers(ids) if ids else helper
    return Caches.from_pairs((len(pins), len(scenario.files)), helper[file >= 0], file[file >= 0])
