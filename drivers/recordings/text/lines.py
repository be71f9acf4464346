"""A text file as numbered batches of lines, whatever its encoding and line endings."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.recordings.base import MAX_LINE_CHARS
from drivers.recordings.foreign import EXPORT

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


class Passage(NamedTuple):
    """Whole lines, not yet split, which most files never need to be."""

    first_line: int
    text: str  # without its last line ending
    cut: bool  # the file ends here, with no line ending


class Batch(NamedTuple):
    first_line: int
    lines: list[str]
    cut: bool

    @property
    def text(self) -> str:
        return "\n".join(self.lines)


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


def _line_ends(text: str) -> int:
    """Several times quicker than str.count."""
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    return int(np.count_nonzero(codes == ord("\n")))


def _check_lengths(text: str, first_line: int) -> None:
    step = MAX_LINE_CHARS // 2
    if all(text.find("\n", at, at + step) >= 0 for at in range(0, len(text) - step + 1, step)):
        return  # far quicker than measuring every line
    for number, line in enumerate(text.split("\n"), first_line):
        if len(line) > MAX_LINE_CHARS:
            raise InputError(
                f"line {number} is longer than the limit of {MAX_LINE_CHARS} characters; "
                "export one sample to a line, with one signal to a column"
            )


def batches(path: Path, encoding: str) -> Iterator[Batch]:
    for first_line, text, cut in passages(path, encoding):
        yield Batch(first_line, text.split("\n"), cut)


def passages(path: Path, encoding: str) -> Iterator[Passage]:
    errors = "surrogateescape" if encoding == LEGACY else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        number = 1
        while text := file.read(_BATCH_CHARS):
            text += file.readline(MAX_LINE_CHARS + 1)
            if text := text.replace("\ufeff", "").rstrip("\x1a"):
                _check_lengths(text, number)
                yield Passage(number, text.removesuffix("\n"), not text.endswith("\n"))
                number += _line_ends(text)
