"""Which recording is which source's, and which of them were made together.

Recordings come in the order of the [[source]] tables, one for each, set after set. Where every
file says whose it is, order does not matter. Anything between the two is refused.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError, RunError
from drivers.recordings import open_recording
from drivers.sources.base import Source
from drivers.sources.recording import RecordingSource
from edge.config.schema import Config
from edge.offline.together import Together

SAME_RATE = 0.02  # a device gives the nearest rate that it can
_LONGEST_LEAD_S = 30.0  # of one source's capture over another's; none holds more before its event


@dataclass(frozen=True)
class Take:
    """Recordings of the same stretch of time. Hand `source` to `analyze` or `learn`."""

    files: dict[str, str]  # by source, as they were given
    recordings: dict[str, RecordingSource]
    source: Source

    @property
    def name(self) -> str:
        return " + ".join(self.files.values())

    @property
    def notes(self) -> list[str]:
        """What the readers assumed, once they have been opened."""
        return [
            f"{self.files[name]}: {note}" if name else note
            for name, recording in self.recordings.items()
            for note in recording.notes
        ]


class _File(NamedTuple):
    given: str
    owner: str | None = None  # the source that it says it is of
    firm: bool = True  # False where only its sample rate says so
    start_s: float | None = None  # a capture's, on the service's clock


def takes_of(config: Config, recordings: Sequence[str | Path]) -> list[Take]:
    """Raises InputError unless it is plain which source each recording belongs to."""
    config.require_waveforms()
    names = list(config.by_source)
    if len(names) == 1:
        return [_take(config, {"": _File(str(given))}) for given in recordings]
    files = [_looked_at(config, str(given)) for given in recordings]
    owned = {name: [file for file in files if file.owner == name] for name in names}
    counts = {len(some) for some in owned.values()}
    firm = all(file.firm for file in files)
    if all(file.owner for file in files) and len(counts - {0} if firm else counts) == 1:
        given = {name: some for name, some in owned.items() if some}
        sets = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
        return [_take(config, one) for one in sets]
    remedy = (
        f"give one recording for each source, in the order {', '.join(names)}, "
        f"or write each as SOURCE=FILE, such as {names[0]}={files[0].given}"
    )
    if len(files) % len(names):
        count = f"{len(files)} recording{'s' * (len(files) > 1)}"
        raise InputError(f"{config.path} has {len(names)} sources, and {count} to share; {remedy}")
    for place, file in enumerate(files):
        if file.owner not in (None, due := names[place % len(names)]):
            sign = "seems to be" if file.firm else "has the sample rate"
            raise InputError(
                f'{file.given} {sign} of source "{file.owner}", but stands in the place of '
                f'"{due}"; {remedy}'
            )
    starts = range(0, len(files), len(names))
    return [_take(config, dict(zip(names, files[start:], strict=False))) for start in starts]


def _take(config: Config, files: dict[str, _File]) -> Take:
    parts = config.by_source
    recordings = {
        name: RecordingSource(
            Path(file.given), parts[name].channels, parts[name].source.sample_rate_hz
        )
        for name, file in files.items()
    }
    given = {name: file.given for name, file in files.items()}
    if len(parts) == 1:
        return Take(given, recordings, recordings[""])
    starts_s = {name: file.start_s for name, file in files.items() if file.start_s is not None}
    first_s = min(starts_s.values(), default=0.0)
    starts_s = {name: start_s - first_s for name, start_s in starts_s.items()}
    if max(starts_s.values(), default=0.0) > _LONGEST_LEAD_S:
        raise InputError(
            f"{' and '.join(given.values())} were not captured together; give those of one moment"
        )
    return Take(given, recordings, Together(config, recordings, starts_s))


def _looked_at(config: Config, given: str) -> _File:
    parts = config.by_source
    named, _, rest = given.partition("=")
    if rest and named in parts and not Path(given).exists():
        return _File(rest, named, start_s=_captured(Path(rest))[1])
    path = Path(given)
    if not path.exists():
        hint = f"; the sources are {', '.join(parts)}" if rest else ""
        raise InputError(f"{given}: there is no such file; check the path{hint}")
    channels, start_s = _captured(path)
    for owners in (
        [name for name, part in parts.items() if channels & {c.name for c in part.channels}],
        [name for name, part in parts.items() if _replays(part, path)],
        [name for name in parts if f" {_words(name)} " in f" {_words(path.stem)} "],
    ):
        if owners:
            return _File(given, owners[0] if len(owners) == 1 else None, start_s=start_s)
    return _File(given, _by_rate(config, path), firm=False)


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name).strip().casefold()


def _replays(part: Config, path: Path) -> bool:
    own = getattr(part.source, "path", None)
    return own is not None and own.resolve() == path.resolve()


def _captured(path: Path) -> tuple[set[str], float | None]:
    """The channels and the start of one of the monitor's own captures."""
    if path.suffix.lower() == ".npz":
        with suppress(Exception), np.load(path) as file:  # its reader will say what is wrong
            return set(file["channels"].tolist()), float(file["start_s"])
    return set(), None


def _by_rate(config: Config, path: Path) -> str | None:
    asked_hz = {name: part.source.sample_rate_hz or 0.0 for name, part in config.by_source.items()}
    if not all(asked_hz.values()):
        return None
    rates_hz = set()
    with suppress(InputError, RunError, OSError):  # its reader will say what is wrong
        recording = open_recording(path)
        rates_hz = {signal.rate_hz for signal in recording.signals if signal.rate_hz}
        recording.close()
    owners = [
        name
        for name, hz in asked_hz.items()
        if any(abs(rate_hz / hz - 1) < SAME_RATE for rate_hz in rates_hz)
    ]
    return owners[0] if len(owners) == 1 else None
