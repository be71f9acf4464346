"""A text file as numbered batches of lines, whatever its encoding and line endings."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from drivers.recordings._foreign import EXPORT
from drivers.recordings.base import MAX_LINE_CHARS

LEGACY = "cp1252"
_OTHER_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp850", "mac_roman")
_BATCH_CHARS = 1 << 19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Batch(NamedTuple):
    first_line: int
    lines: list[str]
    cut: bool  # the file ends here, with no line ending


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_BATCH_CHARS)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    probe = start[:4096]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    encoding = "utf-8"
    if max(even, odd) > 0.4 * len(probe) > 10 * min(even, odd):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    text = probe.decode(encoding, "replace")
    if sum(c < " " and c not in "\t\r\n\f\x1a" for c in text) > 0.02 * len(text):
        raise InputError(f"holds binary data in a format that is not read; {EXPORT}")
    if encoding != "utf-8" or start.isascii():
        return encoding
    # One stray byte does not undo a file that is otherwise UTF-8.
    text = codecs.getincrementaldecoder(encoding)("replace").decode(start)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return encoding if not invalid or invalid == 1 <= valid or 10 * invalid < valid else LEGACY


def spellings(text: str, encoding: str) -> list[str]:
    """A file does not say which code page it is in, so a name may be read in any of them."""
    found = [text]
    if encoding == LEGACY and not text.isascii():
        for code_page in _OTHER_CODE_PAGES:
            with suppress(UnicodeError):
                found.append(text.encode(LEGACY, "surrogateescape").decode(code_page))
    return found


def _may_hold_long_line(text: str) -> bool:
    """Far quicker than measuring every line."""
    step = MAX_LINE_CHARS // 2
    return any(text.find("\n", at, at + step) < 0 for at in range(0, len(text) - step + 1, step))


def batches(path: Path, encoding: str) -> Iterator[Batch]:
    errors = "surrogateescape" if encoding == LEGACY else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        number = 1
        while text := file.read(_BATCH_CHARS):
            text += file.readline(MAX_LINE_CHARS + 1)
            lines = text.replace("\ufeff", "").rstrip("\x1a").split("\n")
            if _may_hold_long_line(text) and max(map(len, lines)) > MAX_LINE_CHARS:
                long = next(n for n, x in enumerate(lines, number) if len(x) > MAX_LINE_CHARS)
                raise InputError(
                    f"line {long} is longer than the limit of {MAX_LINE_CHARS} characters; "
                    "export one sample to a line, with one signal to a column"
                )
            cut = bool(lines[-1])
            yield Batch(number, lines if cut else lines[:-1], cut)
            number += len(lines) - 1
