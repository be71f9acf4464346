"""Current, voltage and speed sensors that are open, stuck, clipped, reversed or out of step."""

from typing import Any

import numpy as np

from edge.dsp.current.voltage_quality import voltage_faults
from edge.dsp.signals import Framing, Hop, Track
from edge.findings import NO_SIGNAL, Judgement, Plot, Subject
from edge.methods.base import Setup, Sight, UnavailableError

PERSISTENCE_S = 2.5
DIP_PERSISTENCE_S = 5.5  # a dip of the grid unbalances the voltages, and may clip the currents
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
VOLTAGE_ADVICE = {
    "dead": "shows no voltage while the generator carries current; check its fuse, its cable "
    "and the input number",
    "clipped": "is clipped; choose a wider input range or a larger divider",
    "reversed": "is reversed against the other voltages; swap its two leads, or make its scale "
    "negative",
    "swapped": "is out of order: the voltages turn the other way from the currents; swap two of "
    "their inputs, so that each voltage is on the phase of its current",
    "invalid": _ADVICE["invalid"],
    "mismatched": "disagrees with the other voltages, and the currents do not follow; check its "
    "scale and its leads with a meter, and if it reads right, test the stator winding",
}


class SensorDetector:
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._live = setup.live
        self._names = [channel.name for channel in machine.channels]
        self._currents = machine.rows("current")
        self._voltages = machine.rows("voltage")
        self._speeds = machine.rows("speed") if machine.speed_from == "channel" else []
        self._since_s: dict[int, float] = {}  # when each suspect sensor became so
        self._last_running: tuple[float, list[float]] | None = None  # amplitude, and each mean
        self._waveform = np.empty((0, 0))
        self._rate_hz = setup.rate_hz
        self._cycle_s = 1 / machine.fundamental_hz[0]
        self._rows = self._currents + self._voltages + self._speeds
        self.subjects = [Subject("sensor", self._names[row]) for row in self._rows]
        self._voltages_wait = ""
        self.blind = NO_SIGNAL

    def update(self, hop: Hop) -> list[Judgement]:
        faults = self._faults(hop)
        if unsure := "unsure" in faults.values():
            faults = {row: fault for row, fault in faults.items() if fault != "unsure"}
        self._since_s = {row: self._since_s.get(row, hop.start_s) for row in faults}
        self.blind = "" if hop.track or faults else hop.trouble
        compared = hop.phasors and hop.track and hop.track.phases == 3
        self._voltages_wait = "" if compared else "needs three sound currents to be held against"
        if unsure:
            self._voltages_wait = "needs more current, to tell which way the phases turn"
        if faults:
            self._waveform = hop.samples[:, : int(4 * self._cycle_s * self._rate_hz)].copy()
        judgements = []
        for row in self._rows:
            if row not in faults:
                if hop.track and not (row in self._voltages and self._voltages_wait):
                    sound = Judgement(
                        "sensor", self._names[row], "sensors", hop.end_s, 0.0, since_s=hop.start_s
                    )
                    judgements.append(sound)
                continue
            whole_recording = hop.last and self._since_s[row] == 0 and not self._live
            if hop.end_s - self._since_s[row] >= self._needed_s(row, faults[row]) or (
                whole_recording and row not in self._speeds
            ):
                judgements.append(self._finding(hop, row, faults[row]))
        return judgements

    def sight(self, subject: Subject) -> Sight:
        row = self._names.index(subject.component)
        waits = self._voltages_wait if row in self._voltages and row not in self._since_s else ""
        return Sight(SPEED_PERSISTENCE_S, self.blind or waits)

    def forget(self, subject: Subject) -> None:
        self._since_s.pop(self._names.index(subject.component), None)
        self._last_running = None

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

    def _needed_s(self, row: int, fault: str) -> float:
        if row in self._speeds:
            return SPEED_PERSISTENCE_S
        in_a_dip = row in self._voltages or (fault == "clipped" and self._machine.grid_tied)
        return DIP_PERSISTENCE_S if in_a_dip else PERSISTENCE_S

    def _faults(self, hop: Hop) -> dict[int, str]:
        # In a recording, NaN is the file's trouble rather than the sensor's.
        faults: dict[int, str] = {
            row: fault
            for row, fault in [
                *hop.sensor_faults.items(),
                *voltage_faults(self._machine, hop).items(),
            ]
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
        advice = (VOLTAGE_ADVICE if row in self._voltages else _ADVICE)[fault].format(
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
            since_s=self._since_s[row],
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
