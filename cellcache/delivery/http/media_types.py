"""Content types by a file's ending. The host's own tables differ, and are never read."""

import mimetypes
from posixpath import splitext

_PLAYLISTS = {
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m3u": "audio/mpegurl",
    ".mpd": "application/dash+xml",
}
_TYPES = {
    **mimetypes.MimeTypes().types_map[True],  # a new instance has only Python's own table
    **_PLAYLISTS,
    ".aac": "audio/aac",
    ".cmfa": "audio/mp4",
    ".cmfv": "video/mp4",
    ".flac": "audio/flac",
    ".js": "text/javascript",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".m4v": "video/mp4",
    ".mjs": "text/javascript",
    ".mkv": "video/matroska",
    ".ogg": "audio/ogg",
    ".ogv": "video/ogg",
    ".ts": "video/mp2t",
    ".vtt": "text/vtt",
    ".webp": "image/webp",
    ".woff": "font/woff",
    ".woff2": "font/woff2",
}


def media_type(file: str) -> str:
    """Return the content type for a file of a folder."""
    return _TYPES.get(splitext(file)[1].lower(), "application/octet-stream")


def is_playlist(file: str, content_type: str = "") -> bool:
    """Say whether a file is a playlist of HLS or DASH, by its name or its type."""
    kind = content_type.lower()
    ending = splitext(file.partition("?")[0])[1].lower()
    return ending in _PLAYLISTS or "mpegurl" in kind or "dash+xml" in kind


def is_finished(playlist: bytes) -> bool:
    """Say whether a playlist is one that will not grow: it is not that of a live stream."""
    if b"#EXTM3U" in playlist:
        endings = (b"#EXT-X-ENDLIST", b"#EXT-X-STREAM-INF")  # the latter lists other playlists
        return any(tag in playlist for tag in endings)
    return b"MPD" in playlist and b'"dynamic"' not in playlist and b"'dynamic'" not in playlist
