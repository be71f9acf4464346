"""Cuts one current into records of a fixed length, for methods that need all its harmonics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Hop
from edge.machine import Machine


@dataclass(frozen=True)
class Record:
    samples: NDArray[np.float32]  # valid until the next hop
    frequency_hz: float  # of the fundamental
    amplitude_a: float
    speeds_hz: list[float]  # of the generator shaft, hop by hop; empty if a hop had none
    start_s: float
    full_load_a: float  # peak value: the rating, or else the largest current seen


class Recorder:
    """No record spans a gap, a stop or a change of sensor. A signal that breaks off before
    its first whole record still gives one, if it has lasted `shortest_s`.
    """

    def __init__(
        self, machine: Machine, rate_hz: float, record_s: float, shortest_s: float
    ) -> None:
        self._rows = machine.rows("current")
        self._buffer = np.empty(round(record_s * rate_hz), np.float32)
        self._shortest = round(shortest_s * rate_hz)
        self._count = 0
        self._row = -1
        self._start_s = self._full_load_a = 0.0
        self._hops: list[tuple[float, float, float | None]] = []

    def restart(self) -> None:
        self._count, self._hops = 0, []

    def feed(self, hop: Hop) -> Record | None:
        row = next((row for row in self._rows if row not in hop.sensor_faults), -1)
        if hop.first or row != self._row:
            self.restart()
        self._row = row
        record = None
        # A recording's last hop may be too short to follow, which is no reason to distrust it.
        if row >= 0 and (hop.track or (hop.last and hop.end_s - hop.start_s < 0.3)):
            if not self._count:
                self._start_s = hop.start_s
            if hop.track:
                self._full_load_a = hop.track.full_load_a
                speed_hz = hop.rotation.speed_hz if hop.rotation else None
                self._hops.append((hop.track.frequency_hz, hop.track.amplitude_a, speed_hz))
            taken = hop.samples[row, : len(self._buffer) - self._count]
            self._buffer[self._count : self._count + len(taken)] = taken
            self._count += len(taken)
            if self._count < len(self._buffer) and not hop.last:
                return None
        if self._hops and self._count >= (self._shortest if hop.last else len(self._buffer)):
            frequencies, amplitudes, speeds = zip(*self._hops, strict=True)
            record = Record(
                self._buffer[: self._count],
                sum(frequencies) / len(frequencies),
                sum(amplitudes) / len(amplitudes),
                list(speeds) if all(speeds) else [],
                self._start_s,
                self._full_load_a,
            )
            self._shortest = len(self._buffer)
        self.restart()
        return record
