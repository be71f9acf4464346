"""Current and speed sensors that are open, stuck, clipped, reversed or out of step."""

from typing import Any

import numpy as np

from edge.detectors.base import Setup, UnavailableError
from edge.dsp.signals import Framing, Hop, Track
from edge.findings import NO_SIGNAL, Judgement, Plot, Subject

PERSISTENCE_S = 2.5
SPEED_PERSISTENCE_S = 60.0  # a speed sensor is rightly doubted for a while at each start
MISMATCH = 0.08  # zero sequence over positive; a clamp that reads 25 % low gives this

_ADVICE = {
    "open": "reads {rms:.2f} A while {others} {verb} {carried:.3g} A; "
    "check the clamp and its cable",
    "stuck": "is stuck at {mean:.3g} A; check the sensor's supply and the converter's input",
    "clipped": "is clipped (it spans {low:.3g} to {high:.3g} A with flat tops); "
    "choose a wider input range or a larger clamp",
    "reversed": "is reversed against {others}; turn the clamp round, or make its scale negative",
    "invalid": "gives values that are not numbers; check the converter's input",
    "mismatched": "reads {rms:.3g} A while {others} {verb} {carried:.3g} A, and the three do not "
    "sum to zero; check that the clamp is shut and its scale is right, then test the insulation "
    "to earth",
    "no speed": "gives no usable speed while the generator carries current; check the sensor's "
    "gap and cable, its pulses_per_rev or scale, and speed_rpm",
}


class SensorDetector:
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        machine = setup.machine
        self._live = setup.live
        self._names = [channel.name for channel in machine.channels]
        self._currents = machine.rows("current")
        self._speeds = machine.rows("speed") if machine.speed_from == "channel" else []
        self._since_s: dict[int, float] = {}  # when each suspect sensor became so
        self._last_running: tuple[float, list[float]] | None = None  # amplitude, and each mean
        self._waveform = np.empty((0, 0))
        self._rate_hz = setup.rate_hz
        self._cycle_s = 1 / machine.fundamental_hz[0]
        self.subjects = [Subject("sensor", self._names[r]) for r in self._currents + self._speeds]
        self.blind = NO_SIGNAL

    def update(self, hop: Hop) -> list[Judgement]:
        faults = self._faults(hop)
        self._since_s = {row: self._since_s.get(row, hop.start_s) for row in faults}
        self.blind = "" if hop.track or faults else hop.trouble
        if faults:
            self._waveform = hop.samples[:, : int(4 * self._cycle_s * self._rate_hz)].copy()
        judgements = []
        for row in self._currents + self._speeds:
            name = self._names[row]
            if row not in faults:
                if hop.track:
                    judgements.append(Judgement("sensor", name, "sensors", hop.end_s, 0.0))
                continue
            needed_s = SPEED_PERSISTENCE_S if row in self._speeds else PERSISTENCE_S
            whole_recording = hop.last and self._since_s[row] == 0 and not self._live
            if hop.end_s - self._since_s[row] >= needed_s or (
                whole_recording and row in self._currents
            ):
                judgements.append(self._finding(hop, row, faults[row]))
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        row = self._names.index(subject.component)
        step = 1 + self._waveform.shape[1] // 400
        values = self._waveform[row, ::step]
        times_ms = np.arange(len(values)) * step / self._rate_hz * 1000
        title = f"What {subject.component} reads"
        return [Plot(title, "Time (ms)", "Reading", times_ms.tolist(), values.tolist())]

    def snapshot(self) -> dict[str, Any]:
        return {}  # seconds of evidence, found again at once

    def restore(self, snapshot: dict[str, Any]) -> None:
        pass

    def _faults(self, hop: Hop) -> dict[int, str]:
        # In a recording, NaN is the file's trouble rather than the sensor's.
        faults: dict[int, str] = {
            row: fault
            for row, fault in hop.sensor_faults.items()
            if fault != "invalid" or self._live
        }
        if hop.track:
            self._last_running = hop.track.amplitude_a, [q.mean for q in hop.quality]
            if _mismatched(hop.track):
                levels = np.array([hop.quality[row].rms for row in self._currents])
                faults[self._currents[np.abs(levels - np.median(levels)).argmax()]] = "mismatched"
            if not hop.rotation:
                faults |= dict.fromkeys(self._speeds, "no speed")
        elif self._last_running:
            # A stopped machine reads the sensor's usual zero; a frozen input reads something else.
            amplitude_a, means = self._last_running
            for row in self._currents:
                quality = hop.quality[row]
                frozen = quality.finite and quality.stuck and quality.mean != 0
                if frozen and abs(quality.mean - means[row]) > 0.1 * amplitude_a:
                    faults[row] = "stuck"
        return faults

    def _finding(self, hop: Hop, row: int, fault: str) -> Judgement:
        quality = hop.quality[row]
        others = [other for other in self._currents if other != row]
        advice = _ADVICE[fault].format(
            rms=quality.rms,
            mean=quality.mean,
            low=quality.low,
            high=quality.high,
            others=" and ".join(self._names[other] for other in others),
            verb="carry" if len(others) > 1 else "carries",
            carried=max((hop.quality[other].rms for other in others), default=0.0),
        )
        name = self._names[row]
        return Judgement(
            "sensor",
            name,
            "sensors",
            hop.end_s,
            score=1.0,
            severity="warning",
            message=f"Sensor {name} {advice}.",
            evidence={
                "problem": fault,
                "rms": quality.rms,
                "for_s": hop.end_s - self._since_s[row],
            },
        )


def _mismatched(track: Track) -> bool:
    """A wrong gain adds as much zero sequence as negative; a winding fault adds almost none."""
    if not len(track.sequences):
        return False
    positive, negative, zero = np.abs(track.sequences.sum(axis=0))
    return bool(zero > MISMATCH * positive and zero > 0.7 * negative)


def build(setup: Setup) -> SensorDetector:
    if not setup.machine.rows("current"):
        raise UnavailableError("needs a current channel")
    return SensorDetector(setup)
