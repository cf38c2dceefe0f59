"""An answer that is ready to be sent, wherever its bytes come from."""

from dataclasses import dataclass
from typing import Protocol

from multidict import MultiMapping

from cellcache.delivery.http.conditions import (
    UNKNOWN_SIZE,
    range_applies,
    unmet_condition,
    wanted_span,
)
from cellcache.delivery.http.heads import Head

CHUNK_BYTES = 2**20
"""The most that is read, checked or sent in one step."""

Piece = bytes | memoryview
NOTHING = range(0)


class Body(Protocol):
    """The bytes of one answer. They are read once, at rising offsets."""

    async def read(self, offset: int, most: int) -> Piece:
        """Return the next bytes, or none at the end. Raise `Unavailable` rather than guess."""

    def close(self) -> None:
        """Let go of the file or the connection."""


@dataclass(slots=True)
class Reply:
    """A file or a part of it; or another server's error or redirect, which is passed on."""

    head: Head
    size: int | None
    """Of the whole file, even if `part` is set. None until a chunked body has ended."""
    body: Body
    status: int = 200
    part: range | None = None
    """With status 206: the bytes that the body has."""
    sha256: str | None = None
    held: bool = False
    """It comes from this server's own disk."""
    cache_status: str = "hit"
    """The parameters of `Cache-Status` (RFC 9211)."""
    storable: bool = False
    """It has just come from upstream, and a shared cache may keep the file."""
    is_filling: bool = False
    """It is being stored as it comes."""
    moved_to: str | None = None
    """For a redirect to another of our files: that file's id."""

    @property
    def is_file(self) -> bool:
        return self.status in (200, 206)

    @property
    def is_worth_storing(self) -> bool:
        """Whether a stored copy could ever be used: while it is fresh, or once it is confirmed."""
        return self.storable and bool(self.head.lifetime or self.head.validators)

    def select(self, method: str, request: MultiMapping[str]) -> tuple[int, range]:
        """Return the status for a request, and the bytes that it stands for."""
        whole = range(UNKNOWN_SIZE if self.size is None else self.size)
        if not self.is_file:
            return self.status, whole
        if status := unmet_condition(request, self.head, self.sha256):
            return status, NOTHING
        if self.part is not None:
            return 206, self.part
        span = wanted_span(request, self.size) if self.size and method == "GET" else None
        if span is None or not range_applies(request, self.head):
            return 200, whole
        return (206, span) if span else (416, NOTHING)
