"""Messages to msgpack payloads and back, in parts where they are long."""

import hashlib
from typing import Any, NamedTuple

import msgpack
from pydantic import Field, ValidationError

from cellcache.broker import topics
from cellcache.broker.messages.base import Message
from cellcache.config.errors import CellcacheError, explain

MAX_PAYLOAD = 120_000  # below the smallest packet limit of the common brokers, 128 kB
PART_BYTES = MAX_PAYLOAD - 200
MAX_PARTS = 1_000
MAX_WAITING_BYTES = 2 * MAX_PARTS * PART_BYTES  # in sets that are not yet complete


class MalformedMessage(ValueError):
    """A peer's mistake. The message is logged and dropped."""


class Packet(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Part(Message):
    """A slice of the msgpack bytes of a long message."""

    parts: int = Field(ge=2, le=MAX_PARTS)
    """How many parts there are."""
    digest: bytes = Field(max_length=32)
    """BLAKE2b, 16 bytes, of the whole. Parts with the same digest belong together."""
    data: bytes


class Codec:
    """One client's view of a site's topics: the parts that it awaits, and those retained."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._waiting: dict[str, dict[int, bytes]] = {}
        self._waiting_bytes = 0
        self._last_part: dict[str, int] = {}

    def encode(self, message: Message) -> list[Packet]:
        """Return the packets of a message, and empty ones that clear left-over parts."""
        topic = topics.topic_of(self._site, message)
        whole = _pack(message)
        payloads = [whole] if len(whole) <= MAX_PAYLOAD else _split(message, whole)
        count = len(payloads)
        if message.RETAINED:
            payloads += [b""] * (self._last_part.pop(topic, 0) + 1 - count)
            if count > 1:
                self._last_part[topic] = count - 1
        return [
            Packet(f"{topic}/{number}" if number else topic, payload, message.RETAINED)
            for number, payload in enumerate(payloads)
        ]

    def decode(self, packet: Packet) -> Message | None:
        """Return the message that this packet completes, if any."""
        if not packet.payload:  # a retained message is being cleared
            return None
        try:
            return self._decode(packet)
        except ValidationError as error:
            raise MalformedMessage(explain(error)) from None
        except (ValueError, msgpack.UnpackException) as error:
            raise MalformedMessage(str(error) or "not msgpack") from None

    def _decode(self, packet: Packet) -> Message | None:
        kind, topic, number = topics.parse(self._site, packet.topic)
        if len(packet.payload) > MAX_PAYLOAD:
            raise ValueError(f"{len(packet.payload):,} bytes, past the limit of {MAX_PAYLOAD:,}")
        content = _unpack(packet.payload)
        if number or "parts" in content:
            part = Part.model_validate(content)
            if number >= part.parts:
                raise ValueError(f"part {number} of only {part.parts}")
            if kind.RETAINED:
                self._last_part[topic] = max(number, self._last_part.get(topic, 0))
            whole = self._assemble(topic, number, part)
            if whole is None:
                return None
            content = _unpack(whole)
        # At every depth: models that users also write in files are strict by themselves.
        message = kind.model_validate(content, extra="ignore")
        if topics.topic_of(self._site, message) != topic:  # else a helper could speak for another
            raise ValueError("the message is about another helper than its topic")
        return message

    def _assemble(self, topic: str, number: int, part: Part) -> bytes | None:
        # Sets are kept apart by digest, as retained parts of an old set can arrive amid a new one.
        key = f"{topic}#{part.digest.hex()}"
        slices = self._waiting.setdefault(key, {})
        self._waiting_bytes += len(part.data) - len(slices.get(number, b""))
        slices[number] = part.data
        if not all(index in slices for index in range(part.parts)):
            while self._waiting_bytes > MAX_WAITING_BYTES or len(self._waiting) > MAX_PARTS:
                self._forget(next(iter(self._waiting)))
            return None
        self._forget(key)
        whole = b"".join(slices[index] for index in range(part.parts))
        if _digest(whole) != part.digest:
            raise ValueError("the parts do not match their digest")
        return whole

    def _forget(self, key: str) -> None:
        self._waiting_bytes -= sum(map(len, self._waiting.pop(key).values()))


def _pack(message: Message) -> bytes:
    return msgpack.packb(message.model_dump(exclude_none=True))


def _unpack(payload: bytes) -> dict[str, Any]:
    content = msgpack.unpackb(payload, max_ext_len=0)  # other limits follow from the length
    if not isinstance(content, dict):
        raise ValueError("not a msgpack map")
    return content


def _split(message: Message, whole: bytes) -> list[bytes]:
    starts = range(0, len(whole), PART_BYTES)
    if len(starts) > MAX_PARTS:
        raise CellcacheError(f"a message on {message.TOPIC} needs more than {MAX_PARTS} parts")
    shared = {"round": message.round, "step": message.step, "digest": _digest(whole)}
    return [
        msgpack.packb({**shared, "parts": len(starts), "data": whole[start : start + PART_BYTES]})
        for start in starts
    ]


def _digest(whole: bytes) -> bytes:
    return hashlib.blake2b(whole, digest_size=16).digest()
