"""What a helper notes between two reports to the coordinator."""

from collections.abc import Mapping

from cellcache.planning.policies.exchange import NO_STOCK, DemandReport, Stock
from cellcache.planning.policies.holdings import RankedHoldings

MAX_REPORTED_FILES = 20_000
MAX_STOCK_FILES = 2048


class Reporter:
    """Gathers a `DemandReport`."""

    def __init__(self, holdings: RankedHoldings) -> None:
        self.wishes: list[tuple[float, int]] = []
        self.refusals = 0
        """The requests for whole files in stock that were missed for want of bandwidth."""
        self._holdings = holdings
        self._requests: dict[str, tuple[int, int]] = {}
        self._availability = 1.0
        # Of the last report, which the forecaster still goes by.
        self._stock, self._version, self._had_wishes = NO_STOCK, -1, False

    @property
    def has_news(self) -> bool:
        """Whether a report would say anything that the last did not."""
        has_changed = self._version != self._holdings.version
        return has_changed or bool(self._requests or self.wishes or self._had_wishes)

    def count(self, file: str, size: int, count: int) -> None:
        """Note requests that began here."""
        if file in self._requests:
            self._requests[file] = size, self._requests[file][1] + count
        elif count and len(self._requests) < MAX_REPORTED_FILES:
            self._requests[file] = size, count

    def report(self, blend: list[float], fleet_shares: Mapping[str, float]) -> DemandReport:
        """Return the report, and start on the next."""
        held, before = self._holdings.held, self._availability
        if self.refusals or before < 1:
            self._note_refusals()
        if self._version != self._holdings.version or self._availability != before:
            files = list(held)
            if len(files) > MAX_STOCK_FILES:
                files = sorted(files, key=lambda f: -fleet_shares.get(f, 0))[:MAX_STOCK_FILES]
            # Neighbours may count on a file only as often as there is bandwidth to send it.
            self._stock = Stock.of({file: held[file] * self._availability for file in files})
            self._version = self._holdings.version
        requests, self._requests, self._had_wishes = self._requests, {}, bool(self.wishes)
        return DemandReport.model_construct(
            requests=requests, stock=self._stock, blend=blend, wishes=self.wishes
        )

    def _note_refusals(self) -> None:
        held = self._holdings.held
        if asked := sum(count for file, (_, count) in self._requests.items() if file in held):
            self._availability = round(max(0, 1 - self.refusals / asked), 1)
        self.refusals = 0
