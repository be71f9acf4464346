"""A tachometer that a file holds as the times of its pulses, made into the signal that it gave."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Chunk, Floats, Recording, Signal

# An edge is a straight ramp this many samples long, so that the samples on both sides of a
# threshold near its middle lie on it, and interpolating between them gives its time exactly.
_EDGE = 2.5
_SHORTEST_PERIOD = 2 * _EDGE


def may_list_pulses(recording: Recording, index: int) -> bool:
    """Whether a signal is far shorter than the longest, and only ever rises."""
    longest = max(signal.samples for signal in recording.signals)
    if not 2 < recording.signals[index].samples < longest / _SHORTEST_PERIOD:
        return False
    try:
        return len(read_times_s(recording, index)) > 2
    except InputError:
        return False


def read_times_s(recording: Recording, index: int) -> Floats:
    signal = recording.signals[index]
    parts: list[Floats] = [np.empty(0)]
    for chunk in recording.read([index]):
        values = chunk.samples[0]
        # A table fills a short column up with blanks or zeros.
        parts.append(np.trim_zeros(values[np.isfinite(values)], "b"))
        if (np.diff(parts[-1]) <= 0).any():
            break  # it may be a waveform of any length
    times = np.concatenate(parts)
    if len(late := np.flatnonzero(np.diff(times) <= 0)):
        row = late[0] + 1
        raise InputError(
            f'the pulse times in "{signal.name}" do not rise: value {row + 1} is {times[row]:.9g}, '
            f"after {times[row - 1]:.9g}; correct the list, or remove pulse_times if it is the "
            "tachometer's own signal"
        )
    return times * (words.seconds_in(signal.unit) or 1.0)


class PulseTrain:
    """Goes from 0 to 1 at each pulse and back halfway to the next, on the samples of `beside`."""

    def __init__(
        self, recording: Recording, index: int, beside: Signal, rate_hz: float, at: datetime | None
    ) -> None:
        self._name = name = recording.signals[index].name
        times_s = read_times_s(recording, index)
        # They are on the file's own time axis, or else count from 1970 or from the first sample.
        for origin_s in (beside.first_time_s, at.timestamp() if at else 0.0, 0.0):
            rises = (times_s - origin_s) * rate_hz
            if (inside := np.count_nonzero((rises >= 0) & (rises <= beside.samples))) > 1:
                break
        else:
            span = f"from {times_s[0]:.9g} to {times_s[-1]:.9g} s" if len(times_s) else "nowhere"
            first_s = beside.first_time_s
            raise InputError(
                f'the pulse times in "{name}" run {span}, and the record from {first_s:.9g} to '
                f"{first_s + beside.samples / rate_hz:.9g} s, so fewer than two lie in it; "
                "give them in seconds from its first sample"
            )
        if (period := float(np.median(np.diff(rises)))) < _SHORTEST_PERIOD:
            raise InputError(
                f'the pulses in "{name}" come every {period:.2g} samples, and need '
                f"{_SHORTEST_PERIOD:g}; keep only every second or tenth, and divide "
                "pulses_per_rev to match"
            )
        self.notes = []
        if inside < len(rises) / 2:
            self.notes.append(
                f'only {inside} of the {len(rises)} pulse times in "{name}" lie in the record; '
                "check that they are in seconds, and that the sample rate is right"
            )
        self._corners, self._levels = _outline(rises)

    def inserted(self, chunks: Iterator[Chunk], row: int) -> Iterator[Chunk]:
        position = 0.0
        for samples, lost in chunks:
            if lost == 0:
                raise InputError(
                    f"pauses for an unknown time after sample {position:.0f}, so the pulses in "
                    f'"{self._name}" cannot be placed; export each part as a file of its own'
                )
            position += lost or 0.0
            pulses = np.interp(position + np.arange(samples.shape[1]), self._corners, self._levels)
            position += samples.shape[1]
            yield Chunk(np.insert(samples, row, pulses, axis=0), lost)


def _outline(rises: Floats) -> tuple[Floats, Floats]:
    """The positions of the signal's corners, and its level at each."""
    periods = np.diff(rises)
    before, after = np.append(periods[0], periods), np.append(periods, periods[-1])
    half = np.minimum(_EDGE, np.minimum(before, after) / 2) / 2
    falls = rises + after / 2
    fall_half = np.minimum(_EDGE, after / 2) / 2
    corners = np.column_stack([rises - half, rises + half, falls - fall_half, falls + fall_half])
    return corners.ravel(), np.tile([0.0, 1.0, 1.0, 0.0], len(rises))
