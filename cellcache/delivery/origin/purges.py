"""The journal of purges. A helper that was away reads what it has missed."""

import time
from pathlib import Path

from cellcache.broker.messages.delivery import Purge
from cellcache.config.documents import Document, Model
from cellcache.config.state import StateFile
from cellcache.delivery.content import Content
from cellcache.delivery.http.targets import spellings
from cellcache.delivery.origin.web_content import WebContent
from cellcache.delivery.protocol import Purged

MOST_FILES = 20_000
"""The journal forgets its oldest purges when it names more files than this."""
TICKETS = 8


class PurgeEntry(Model):
    number: int
    ticket: str
    files: list[str]


class PurgeJournal(Document):
    """Numbers are microseconds of Unix time, so they go on rising even if the journal is lost."""

    known_since: int
    entries: list[PurgeEntry] = []


class Purges:
    """Carries orders out at the origin, and remembers them."""

    def __init__(self, folder: Path | None, content: Content | WebContent) -> None:
        self._content = content
        self._file = StateFile(PurgeJournal, folder / "purges") if folder else None
        found = self._file and self._file.found
        self._keep(found or PurgeJournal(known_since=time.time_ns() // 1000))

    @property
    def latest(self) -> int:
        entries = self._journal.entries
        return entries[-1].number if entries else self._journal.known_since

    @property
    def tickets(self) -> list[str]:
        return [entry.ticket for entry in self._journal.entries[-TICKETS:]]

    def carry_out(self, order: Purge) -> None:
        """Drop an order's files. One that is repeated is carried out once."""
        if order.ticket in self.tickets:
            return
        files = sorted({f for path in order.paths for f in spellings(path, self._content.queries)})
        for file in files:
            self._content.purge(file)
        number = max(self.latest + 1, time.time_ns() // 1000)
        since = self._journal.known_since
        entries = [
            *self._journal.entries,
            PurgeEntry(number=number, ticket=order.ticket, files=files),
        ]
        named = sum(len(entry.files) for entry in entries)
        while named > MOST_FILES and len(entries) > 1:
            oldest = entries.pop(0)
            named, since = named - len(oldest.files), oldest.number
        self._keep(PurgeJournal(known_since=since, entries=entries))

    def after(self, number: int) -> Purged:
        """Return the files that were purged later than a number."""
        files = {f for entry in self._journal.entries if entry.number > number for f in entry.files}
        return Purged(
            latest=self.latest, files=sorted(files), known_since=self._journal.known_since
        )

    def _keep(self, journal: PurgeJournal) -> None:
        self._journal = journal
        if self._file:
            self._file.save(journal)
