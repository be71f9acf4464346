"""An archive of recordings: which files there are, when each was made, and at what speed."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from drivers.encoding import decode
from drivers.errors import InputError
from drivers.recordings import FORMATS, blamed_on, open_recording
from edge.clock import in_utc

# In a folder, other files are passed over: notes, pictures, and a COMTRADE record's data.
SUFFIXES = {
    *(suffix for *_, own in FORMATS for suffix in own),
    ".csv",
    ".tsv",
    ".txt",
    ".lvm",
    ".gz",
}
MOST_INDEX_BYTES = 50_000_000
_RPM = re.compile(r"(?i)(?<![\d.])(\d{1,6}(?:\.\d+)?)[ _]?rpm|rpm[ _=-]?(\d{1,6}(?:\.\d+)?)(?!\d)")
# Year first, since 03-04-2026 is a different day on each side of the Atlantic.
_TIME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-._/]?)(\d\d)\2(\d\d)"
    r"(?:[-T_ ./]?(\d\d)[-.:_h]?(\d\d)(?:[-.:_m]?(\d\d)(?:[.,]\d+)?s?)?"
    r"(Z|\+\d\d:?\d\d)?(?![\dA-Za-z]))?(?!\d)"
)


@dataclass(frozen=True, order=True)
class Dated:
    at: datetime
    path: Path
    rpm: float | None = None


class _Row(NamedTuple):
    time: str
    rpm: str


class Index:
    """A table of `file`, `time` and perhaps `rpm`. Raises InputError."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._rows: dict[Path, _Row] = {}
        self._by_name: dict[str, _Row | None] = {}  # None where a name occurs twice
        for row in _rows_of(path) if path else ():
            assert path
            listed, entry = Path(row["file"].replace("\\", "/")), _Row(row["time"], row["rpm"])
            self._rows[(path.parent / listed).resolve()] = entry
            self._by_name[listed.name] = None if listed.name in self._by_name else entry

    def row(self, path: Path) -> _Row:
        """Files are listed from the index's own folder, or by a name that is unique in it."""
        return self._rows.get(path.resolve()) or self._by_name.get(path.name) or _Row("", "")


def files_in(paths: Sequence[Path], leave_out: Sequence[Path]) -> list[Path]:
    """The files that are named, and the recordings in the folders and in theirs; each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder; check the path")
        for file in sorted(_recordings_in(path)) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    unwanted = [path.resolve() for path in leave_out]
    return [file for whole, file in found.items() if not any(map(whole.is_relative_to, unwanted))]


def dated(path: Path, index: Index) -> Dated:
    """By the index, else by the file itself, else by its name. Raises InputError."""
    row = index.row(path)
    at = _listed_time(path, row.time) if row.time else _own_time(path)
    at = (
        at or time_in(path.stem) or time_in(f"{path.parent.name}/{path.stem}") or time_in(path.name)
    )
    if not at:
        raise InputError(
            f"{path}: neither the file nor its name says when it was made; list it in an --index, "
            "or put the date in its name, as in WT07_2026-12-05T0200.wav"
        )
    return Dated(at, path, _listed_rpm(path, row.rpm) if row.rpm else rpm_in(path.name))


def time_in(name: str) -> datetime | None:
    """In UTC, unless it says otherwise."""
    for match in _TIME.finditer(_RPM.sub("rpm", name)):
        year, _, month, day, hour, minute, second, zone = match.groups("")
        text = f"{year}-{month}-{day}T{hour or '00'}:{minute or '00'}:{second or '00'}{zone or 'Z'}"
        with suppress(ValueError):
            return datetime.fromisoformat(text).astimezone(UTC)
    return None


def rpm_in(name: str) -> float | None:
    match = _RPM.search(name)
    return float(match[1] or match[2]) if match else None


def _recordings_in(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        # Some recorders name a file by its time alone, as in 2004.02.12.10.32.39.
        wanted = path.suffix.lower() in SUFFIXES or path.suffix[1:].isdecimal() or not path.suffix
        if wanted and not hidden and path.is_file():
            yield path


def _own_time(path: Path) -> datetime | None:
    with blamed_on(path):
        recording = open_recording(path)
        recording.close()
    return recording.started_at


def _listed_time(path: Path, text: str) -> datetime:
    try:
        at = datetime.fromisoformat(text)
    except ValueError:
        if named := time_in(text):
            return named
        raise InputError(
            f'{path}: its time in the index, "{text}", is not understood; write the year first, '
            "as in 2026-12-05 02:00"
        ) from None
    return in_utc(at)


def _listed_rpm(path: Path, text: str) -> float:
    if not re.fullmatch(r"\d{1,6}([.,]\d+)?", text):
        raise InputError(f'{path}: its rpm in the index, "{text}", is no speed; write it as 1771.5')
    return float(text.replace(",", "."))


def _rows_of(path: Path) -> Iterator[dict[str, str]]:
    with blamed_on(path):
        if path.stat().st_size > MOST_INDEX_BYTES:
            raise InputError(f"an index may hold {MOST_INDEX_BYTES / 1e6:.0f} MB; split it")
        text = decode(path.read_bytes()).text.lstrip()
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        try:
            heading, *rows = csv.reader(io.StringIO(text or "\n", newline=""), delimiter=delimiter)
        except csv.Error as error:
            raise InputError(f"is not a table ({error}); save it as CSV") from error
        names = [name.strip().lower() for name in heading]
        if not {"file", "time"} <= set(names):
            raise InputError("an index needs the columns file and time, and may have rpm")
    for row in rows:
        cells = dict.fromkeys(("file", "time", "rpm"), "") | dict(zip(names, row, strict=False))
        if cells["file"].strip():
            yield {name: cell.strip() for name, cell in cells.items()}
