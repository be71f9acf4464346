"""A text file as numbered passages of whole lines, whatever its encoding and line endings."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.encoding import LEGACY_ENCODINGS, decode
from drivers.errors import InputError
from drivers.recordings.foreign import EXPORT

ONE_TO_A_LINE = "export one sample to a line, with one signal to a column"
_MAX_LINE_CHARS = 65_536
_PASSAGE_CHARS = 1 << 19
_TAIL_BYTES = 8192
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp850",
    "mac_roman",
    "utf_8",
)


class Passage(NamedTuple):
    first_line: int
    lines: list[str]
    cut: bool  # the file ends here, with no line ending


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_PASSAGE_CHARS)
    # The sample must end with a whole character: on a multiple of four bytes, and on ASCII.
    end = len(start) // 4 * 4
    while end > 4 and start[end - 1] > 127:
        end -= 4
    text, encoding = decode(start[:end])
    probe = text[:4096]
    if sum(c < " " and c not in "\t\r\n\f\x1a" for c in probe) > 0.02 * len(probe):
        raise InputError(
            f"holds binary data in a format that is not read; {EXPORT} "
            "(if it is UTF-16 text without a byte-order mark, save it as UTF-8)"
        )
    return encoding


def spellings(text: str, encoding: str) -> list[str]:
    """A file does not say which code page it is in, so a config may spell a name in any of them."""
    found = [text]
    if encoding in LEGACY_ENCODINGS and not text.isascii():
        for code_page in _CODE_PAGES:
            with suppress(UnicodeError):
                found.append(text.encode(encoding).decode(code_page))
    return found


def passages(path: Path, encoding: str) -> Iterator[Passage]:
    with path.open(encoding=encoding, errors="replace") as file:
        number = 1
        while text := file.read(_PASSAGE_CHARS):
            text += file.readline(_MAX_LINE_CHARS + 1)
            if text := text.replace("\ufeff", "").rstrip("\x1a"):
                lines = text.split("\n")
                if not (cut := bool(lines[-1])):
                    lines.pop()
                _check_lengths(text, number)
                yield Passage(number, lines, cut)
                number += len(lines)


def last_lines(path: Path, encoding: str) -> list[str]:
    with path.open("rb") as file:
        start = file.read(4)  # with any byte-order mark
        skipped = max(0, path.stat().st_size - 4 - _TAIL_BYTES) // 4 * 4
        file.seek(4 + skipped)
        return (start + file.read()).decode(encoding, "replace").splitlines()[1:]


def _check_lengths(text: str, first_line: int) -> None:
    step = _MAX_LINE_CHARS // 2
    if all(text.find("\n", at, at + step) >= 0 for at in range(0, len(text) - step + 1, step)):
        return  # far quicker than measuring every line
    for number, line in enumerate(text.split("\n"), first_line):
        if len(line) > _MAX_LINE_CHARS:
            raise InputError(
                f"line {number} is longer than the limit of {_MAX_LINE_CHARS} characters, as "
                f"when a row holds a block of samples; {ONE_TO_A_LINE}"
            )
