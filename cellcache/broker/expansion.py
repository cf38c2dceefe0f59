"""For tools that watch a fleet: its messages as if they listed every file, even if compact."""

import logging

from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.bundles import BundleChanges, HeldBundles, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Allocation, CurrentScenario
from cellcache.broker.outline import filled_in
from cellcache.config.catalogue import Catalogue
from cellcache.config.limits import MAX_HELPERS
from cellcache.config.scenario import File

log = logging.getLogger(__name__)


class Expander:
    """Subscribe to its `subscriptions` first, and pass every message through `expand`."""

    subscriptions = Bundlings.subscriptions

    def __init__(self) -> None:
        self._bundlings = Bundlings()
        self._waiting: dict[tuple[type[Message], str], Message] = {}  # the latest of each topic
        self._files: tuple[Catalogue | None, list[File]] = None, []

    def expand(self, message: Message) -> list[Message]:
        """Return the messages that can now be read, in their ordinary form.

        Holdings become mappings that look files up by their bundle. A message whose bundling has
        not come is returned when it does. Meanwhile holdings are returned without their files.
        """
        self._bundlings.receive(message)
        if isinstance(message, SharedCatalogue | BundleChanges):
            return self._released()
        topic = type(message), getattr(message, "helper", "")
        self._waiting.pop(topic, None)
        if opened := self._opened(message):
            brings_files = isinstance(message, Allocation) and message.catalogue
            return [opened, *self._released()] if brings_files else [opened]
        if len(self._waiting) < 2 * MAX_HELPERS:
            self._waiting[topic] = message
        return [] if isinstance(message, CurrentScenario) else [message]

    def _released(self) -> list[Message]:
        opened = {topic: self._opened(message) for topic, message in self._waiting.items()}
        self._waiting = {topic: m for topic, m in self._waiting.items() if not opened[topic]}
        return [message for message in opened.values() if message]

    def _opened(self, message: Message) -> Message | None:
        match message:
            case Allocation():
                return self._bundlings.opened(message)
            case Inventory(bundled=HeldBundles() as held):
                bundling = self._bundlings.of(held)
                return (
                    message.model_copy(update={"held": bundling.holdings(held)})
                    if bundling
                    else None
                )
            case CurrentScenario():
                return self._whole(message)
        return message

    def _whole(self, message: CurrentScenario) -> CurrentScenario | None:
        if message.omitted is None:
            return message
        if (bundling := self._bundlings.named(message.omitted.bundling)) is None:
            return None
        catalogue = bundling.files
        if self._files[0] is not catalogue:  # a million take seconds, so they are made once
            sizes = catalogue.sizes.tolist()
            files = [File(id=id, size=size) for id, size in zip(catalogue.ids, sizes, strict=True)]
            self._files = catalogue, files
        try:
            scenario = filled_in(message.scenario, message.omitted, bundling, self._files[1])
        except ValueError as error:
            log.warning("dropped a malformed outline of the scenario: %s", error)
            return None
        return message.model_copy(update={"scenario": scenario, "omitted": None})
