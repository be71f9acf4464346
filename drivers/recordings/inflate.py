"""Any part of a zlib stream, without holding the stream."""

import zlib
from functools import partial
from typing import Any

from drivers.recordings.base import damaged
from drivers.recordings.stored import Fetch

_PAGE_BYTES = 1 << 16
_INPUT_BYTES = 1 << 14
_MAX_BOOKMARKS = 96  # of about 50 kB each; two for each signal being read, and some to spare


class Inflater:
    """Keeps the unpacker's state where recent reads began and ended, to go on from there."""

    def __init__(self, fetch: Fetch, format: str) -> None:
        self._fetch, self._format = fetch, format
        self._bookmarks: dict[tuple[int, int], tuple[Any, int]] = {}  # by stream and page
        self._latest = (-1, -1, b"")  # stream, page and its bytes, for runs of small reads

    def open(self, start: int, end: int) -> tuple[Fetch, int]:
        """A stream's bytes and their number. Its checksum is at its end, so all is read once."""
        unpacker, position, size = zlib.decompressobj(), start, 0
        while not unpacker.eof:
            page, position = self._page(unpacker, position, end)
            size += len(page)
            if len(page) < _PAGE_BYTES:
                break  # some writers leave the checksum out
        return partial(self._read, start, end), size

    def _page(self, unpacker: Any, position: int, end: int) -> tuple[bytes, int]:
        page = b""
        while len(page) < _PAGE_BYTES and not unpacker.eof:
            packed = self._fetch(position, min(_INPUT_BYTES, end - position))
            try:
                more = unpacker.decompress(packed, _PAGE_BYTES - len(page))
            except zlib.error as error:
                raise damaged(self._format, "a compressed part fails its check") from error
            if not packed and not more:
                break
            page += more
            position += len(packed) - len(unpacker.unconsumed_tail)
        return page, position

    def _read(self, stream: int, end: int, start: int, size: int) -> bytes:
        first, within = divmod(start, _PAGE_BYTES)
        last = (start + max(size, 1) - 1) // _PAGE_BYTES
        if first == last and self._latest[:2] == (stream, first):
            return self._latest[2][within : within + size]
        known = max((p for s, p in self._bookmarks if s == stream and p <= first), default=0)
        unpacker, position = self._bookmarks.get((stream, known), (zlib.decompressobj(), stream))
        unpacker, pages = unpacker.copy(), []
        for number in range(known, last + 1):
            if number and number in (first, last):
                self._bookmarks.pop((stream, number), None)
                self._bookmarks[stream, number] = (unpacker.copy(), position)
                if len(self._bookmarks) > _MAX_BOOKMARKS:
                    del self._bookmarks[next(iter(self._bookmarks))]
            page, position = self._page(unpacker, position, end)
            if number >= first:
                pages.append(page)
        self._latest = (stream, last, pages[-1])
        return b"".join(pages)[within : within + size]
