"""Captures that no alarm caused: those taken now and then for comparison, those of suspicions, and
those asked for.
"""

from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from edge.store import schema
from edge.store.captures import Capture, write_numbered

FOLDER = "routine"
SHARE_OF_CAP = 0.1  # so that they never crowd out the waveforms of alarms


@dataclass(frozen=True)
class Kept:
    """A capture without its samples; `read_capture(path)` has those."""

    path: Path
    kind: str  # "routine", "requested" or "suspicion"
    at: str
    origin: str
    channels: list[str]
    source: str = ""
    speed_rpm: float | None = None
    current_a: float | None = None


def kept_captures(directory: Path) -> list[Kept]:
    """Oldest first. Those of several sources that were taken together have the same `at`."""
    folder, kept = directory / schema.CAPTURES_NAME, []
    keys = {field.name for field in fields(Kept)}
    patterns = f"{FOLDER}/*.npz", "*-requested*.npz", "*-suspicion*.npz"
    for path in (path for pattern in patterns for path in sorted(folder.glob(pattern))):
        with suppress(Exception), np.load(path) as file:  # damaged, or deleted meanwhile
            kept.append(Kept(path, **{key: file[key].tolist() for key in keys & file.keys()}))
    return sorted(kept, key=lambda one: one.at)


def write_single(directory: Path, capture: Capture) -> Path:
    """It lies among the alarms' waveforms, and goes as they do. Raises OSError."""
    return write_numbered(directory / schema.CAPTURES_NAME, _tag(capture), capture)


def write_routine(directory: Path, captures: list[Capture], cap_bytes: float) -> None:
    """One capture for each source; older ones are thinned to make room. Raises OSError."""
    folder = directory / schema.CAPTURES_NAME / FOLDER
    number = None
    for place, capture in enumerate(captures, 1):
        tag = _tag(capture) + f"-{place}" * (len(captures) > 1)
        number = _number(write_numbered(folder, tag, capture, number))
    for part in folder.glob(".*.part"):  # left by a write that was cut short
        part.unlink(missing_ok=True)
    _thin(folder, SHARE_OF_CAP * cap_bytes, trial=captures[0].origin != "measured")


def _thin(folder: Path, room_bytes: float, trial: bool) -> None:
    """The first stays, and the rest lie further apart the older they are. A trial's go first, and
    a trial takes nothing that was measured.
    """
    sets: dict[int, list[Path]] = {}
    for path in sorted(folder.glob("[0-9]*-routine*.npz")):
        sets.setdefault(_number(path), []).append(path)
    while sum(path.stat().st_size for paths in sets.values() for path in paths) > room_bytes:
        trials = [number for number, paths in sets.items() if "-trial" in paths[0].name]
        numbers = trials if trial or trials else list(sets)
        if not numbers:
            return
        # Delete the one with the least (gap that it leaves) / sqrt(its age), both in captures.
        holes = {
            number: (after - before) / (numbers[-1] - number) ** 0.5
            for before, number, after in zip(numbers, numbers[1:], numbers[2:], strict=False)
        }
        for path in sets.pop(min(holes, key=holes.__getitem__, default=numbers[0])):
            path.unlink(missing_ok=True)


def _number(path: Path) -> int:
    return int(path.name.partition("-")[0])


def _tag(capture: Capture) -> str:
    when = capture.at.replace("-", "").replace(":", "")
    return f"{capture.kind}-{when}" + "-trial" * (capture.origin != "measured")
