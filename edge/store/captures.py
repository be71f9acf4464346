"""The raw waveform round each alarm: a ring of recent samples, and the files made from it."""

import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drivers.errors import InputError, RunError
from edge.alarms.records import Alarm, Event
from edge.machine import Channel
from edge.store import schema
from edge.store.files import make_directory, replacing

VERSION = 1
BEFORE_S = 20.0
AFTER_S = 2.0
RING_BYTES = 6_000_000  # at high rates this shortens both times
ROOM_FOR_LOG_BYTES = 20_000_000  # no capture is written that would leave less on the disk


@dataclass(frozen=True)
class Capture:
    kind: str  # of the event that it was made for
    rate_hz: float
    start_s: float  # signal time of the first sample
    event_s: float
    channels: list[str]
    scales: list[float]  # amperes, m/s2 or rpm for each unit of `samples`
    samples: NDArray[np.float32]  # (channels, n), in input units, without a gap
    source: str = ""  # its name, where there are several
    # Only in those that no alarm caused:
    at: str = ""
    origin: str = ""
    speed_rpm: float | None = None
    current_a: float | None = None


class Ring:
    """Keeps the latest samples, and cuts a capture from them soon after each `trigger`."""

    def __init__(
        self, channels: tuple[Channel, ...], rate_hz: float, source: str = "", length_s: float = 0.0
    ) -> None:
        """Without a `length_s`, it holds what an alarm's waveform needs."""
        self._channels = channels
        self.rate_hz, self.source = rate_hz, source
        usual = min(round((BEFORE_S + AFTER_S) * rate_hz), RING_BYTES // 4 // len(channels))
        self.size = size = max(1, round(length_s * rate_hz) if length_s else usual)
        self._after_s = min(AFTER_S, size / rate_hz / 4)
        self._samples = np.zeros((len(channels), size), np.float32)
        self.count = 0  # since the last gap
        self.end_s = 0.0
        self._triggers: list[Event] = []

    def trigger(self, event: Event) -> None:
        self._triggers.append(event)

    def add(self, samples: NDArray[np.float64], end_s: float) -> None:
        size = self._samples.shape[1]
        samples = samples[:, -size:]
        at, n = self.count % size, samples.shape[1]
        head = min(n, size - at)
        with np.errstate(over="ignore", invalid="ignore"):
            self._samples[:, at : at + head] = samples[:, :head]
            if head < n:
                self._samples[:, : n - head] = samples[:, head:]
        self.count += n
        self.end_s = end_s

    def take(self, cut: bool = False) -> list[tuple[Alarm, Capture]]:
        """The captures that are complete. `cut` completes all, at a gap or at the end."""
        done = []
        while self._triggers and (cut or self._triggers[0].time_s + self._after_s <= self.end_s):
            event = self._triggers.pop(0)
            if self.count:
                done.append((event.alarm, self._capture(event.kind, event.time_s)))
        if cut:
            self.count = 0
        return done

    def latest(self, seconds: float, kind: str = "live") -> Capture | None:
        """A copy of the last seconds, or of as much as it holds since the last gap."""
        most = max(1, round(seconds * self.rate_hz))
        return self._capture(kind, self.end_s, most) if self.count else None

    def _capture(self, kind: str, event_s: float, most: int = 0) -> Capture:
        count = min(most or self.size, self.count, self.size)
        first = (self.count - count) % self.size
        head = self._samples[:, first : first + count]
        samples = np.hstack([head, self._samples[:, : count - head.shape[1]]])
        return Capture(
            kind,
            self.rate_hz,
            self.end_s - count / self.rate_hz,
            event_s,
            [channel.name for channel in self._channels],
            [channel.scale for channel in self._channels],
            samples,
            self.source,
        )


def write_capture(directory: Path, alarm: Alarm, capture: Capture) -> None:
    """Raises OSError if the disk cannot take it."""
    write_numbered(directory / schema.CAPTURES_NAME, _tag(alarm), capture)


def write_numbered(folder: Path, tag: str, capture: Capture, number: int | None = None) -> Path:
    """Numbered, so that the oldest is known without trusting the clock. Raises OSError."""
    make_directory(folder.parent)
    make_directory(folder)
    if shutil.disk_usage(folder).free < capture.samples.nbytes + ROOM_FOR_LOG_BYTES:
        raise OSError("the disk is nearly full")
    given = {k: v for k, v in vars(capture).items() if k == "samples" or v not in (None, "")}
    numbers = [path.name.partition("-")[0] for path in folder.glob("*.npz")]
    number = number or max((int(text) for text in numbers if text.isdecimal()), default=0) + 1
    with replacing(path := folder / f"{number:08d}-{tag}.npz") as file:
        _save(file, {"version": VERSION, **given})
    return path


def _save(file: BinaryIO, values: dict[str, Any]) -> None:
    """What numpy.savez writes, without the copy that it makes of each array."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in values.items():
            array = np.asarray(value, order="C")
            with archive.open(f"{name}.npy", "w") as entry:
                npy.write_array_header_1_0(entry, npy.header_data_from_array_1_0(array))
                entry.write(array.reshape(-1).view(np.uint8).data)


def read_captures(directory: Path, alarm: Alarm) -> list[Capture]:
    """An alarm's waveforms, oldest first; none if the size cap has taken them."""
    paths = (directory / schema.CAPTURES_NAME).glob(f"*-{_tag(alarm)}.npz")
    return [read_capture(path) for path in sorted(paths)]


def latest_capture(directory: Path, alarm: Alarm, channels: list[str]) -> Capture | None:
    """An alarm's newest waveform of any of these channels. It holds only one at a time."""
    paths = (directory / schema.CAPTURES_NAME).glob(f"*-{_tag(alarm)}.npz")
    captures = map(read_capture, sorted(paths, reverse=True))
    return next((one for one in captures if set(channels) & set(one.channels)), None)


def read_capture(path: Path) -> Capture:
    try:
        with np.load(path) as file:
            if file["version"] > VERSION:
                raise InputError(f"{path}: a newer statorwatch wrote this waveform; upgrade")
            plain = file.keys() - {"version", "samples"}
            return Capture(samples=file["samples"], **{key: file[key].tolist() for key in plain})
    except InputError:
        raise
    except Exception as error:  # numpy and zipfile have many ways to say that it is damaged
        raise RunError(f"{path}: cannot read this waveform ({error}); delete the file") from error


def _tag(alarm: Alarm) -> str:
    """The time tells it from an alarm of the same id in a log that has been replaced."""
    return f"alarm{alarm.id}-{alarm.raised_at.replace('-', '').replace(':', '')}"
