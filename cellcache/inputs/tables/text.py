"""Any text file as blocks of whole lines in UTF-8, whatever its compression and encoding."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from cellcache.config import limits
from cellcache.config.documents import read_chunks
from cellcache.config.errors import InputError
from cellcache.inputs.report import InputReport

BLOCK_BYTES = 8 * 2**20
UNDECODED = "\ufffd"
"""Stands for bytes that are not text. It does no harm until it turns up in a cell that is used."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "only gzip is read; expand it first",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx or CSV",
    rb"PK\x03\x04|PAR1": "a workbook or a Parquet file must be a plain file; expand it first",
    rb"(?s).{257}ustar": "a tar archive; expand it, and give the folder",
}
# Western words have an accent here and there. Other scripts, read as cp1252, give runs of
# accented letters, or signs that no name holds.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\xc0-\xff]{2}(?<![A-Za-z]..)(?![A-Za-z])"
    rb"|[^\x00-\x7f\xc0-\xff\x80\x91-\x94\x96\x97\x9c\xa0\xaa\xb0\xb5\xba]"
)


def blocks(path: Path, encoding: str | None, report: InputReport) -> Iterator[bytes]:
    """Yield a file's lines, many at a time, each ending in one line feed."""
    chunks = read_chunks(path, BLOCK_BYTES)
    head = next(chunks, b"")
    for pattern, advice in _NOT_TEXT.items():
        if re.match(pattern, head):
            raise InputError(f"{path}: not a text table: {advice}")
    if head.startswith(codecs.BOM_UTF8):
        head, encoding = head.removeprefix(codecs.BOM_UTF8), "utf-8"
    encoding = _marked_encoding(head) or encoding
    if encoding:
        return _lines(_recoded(chain([head], chunks), encoding, path), path)
    return _mended(_lines(chain([head], chunks), path), path, report)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", head) else None


def _recoded(chunks: Iterator[bytes], encoding: str, path: Path) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding, errors="replace"):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{path}: not {encoding} text: {error}") from None


def _lines(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Cut at line ends. A block waits for the next, so that an unended last line can join it."""
    block = rest = b""
    for chunk in chunks:
        data = rest + chunk
        if b"\r" in data:  # a last one waits, since its line feed may be in the next chunk
            waiting = b"\r" if data.endswith(b"\r") else b""
            data = data.removesuffix(b"\r").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + waiting
        end = data.rfind(b"\n") + 1
        rest = data[end:]
        if _has_long_line(data):
            raise InputError(f"{path}: a line is past the limit of {limits.MAX_LINE_BYTES:,} bytes")
        if end and block:
            yield block
        block = data[:end] or block
    rest = rest.rstrip(b"\r\x1a")  # DOS ends a file with ^Z
    yield block + rest + b"\n" if rest else block


def _has_long_line(data: bytes) -> bool:
    start = 0
    while len(data) - start > limits.MAX_LINE_BYTES:
        start = data.rfind(b"\n", start, start + limits.MAX_LINE_BYTES + 1) + 1
        if not start:
            return True
    return False


def _mended(lines: Iterator[bytes], path: Path, report: InputReport) -> Iterator[bytes]:
    """Pass UTF-8 through. Take other bytes for cp1252 only if they read as Western text."""
    has_utf8 = False
    for block in lines:
        if block.isascii():
            yield block
            continue
        text = block.decode(errors="replace")
        has_utf8 = has_utf8 or not text.replace(UNDECODED, "").isascii()
        if UNDECODED in text and not has_utf8 and not _NOT_WESTERN.search(block):
            report.warn(str(path), "not UTF-8, so read as cp1252; --encoding names another")
            text = block.decode("cp1252")
        yield text.encode()
