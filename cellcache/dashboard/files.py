"""What is known of the files: their sizes, and the bundles by which a compact fleet names them."""

from collections.abc import Iterator, Mapping
from itertools import chain, islice

from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.rounds import CurrentScenario
from cellcache.broker.outline import filled_in
from cellcache.config.scenario import User
from cellcache.planning.policies.exchange import DemandReport

MOST_LEARNED = 200_000


class Files(Mapping[str, int]):
    """The size of each file, from the scenario, a shared catalogue or helpers' reports.

    A catalogue is read where it lies, so a million files cost no object each.
    """

    def __init__(self) -> None:
        self.bundlings = Bundlings()
        self._listed: Mapping[str, int] = {}
        self._learned: dict[str, int] = {}  # the latest last

    def __getitem__(self, file: str) -> int:
        return self._learned.get(file) or self._listed[file]

    def __iter__(self) -> Iterator[str]:
        return chain((file for file in self._learned if file not in self._listed), self._listed)

    def __len__(self) -> int:
        return len(self._listed) + sum(file not in self._listed for file in self._learned)

    def follow(self, current: CurrentScenario) -> list[User] | None:
        """Take a scenario's files. Return its users, or None until an outline can be read."""
        scenario, omitted = current.scenario, current.omitted
        if omitted is None:
            self._listed = {file.id: file.size for file in scenario.files}
            return scenario.users or []
        if (bundling := self.bundlings.named(omitted.bundling)) is None:
            return None
        self._listed = bundling.sizes
        sketch = scenario.model_copy(update={"popularity": None})
        try:
            return filled_in(sketch, omitted, bundling, files=[]).users or []
        except ValueError:  # the users stay, without their requests
            return scenario.users or []

    def learn(self, demand: DemandReport) -> None:
        """Note the files that a helper was asked for, under a policy that learns them."""
        for file, (size, _) in demand.requests.items():
            self._learned.pop(file, None)
            if size:
                self._learned[file] = size
        if len(self._learned) > MOST_LEARNED:
            self._learned = dict(islice(self._learned.items(), MOST_LEARNED // 2, None))
