"""Current, voltage and speed sensors that are open, stuck, clipped, reversed or out of step."""

from collections.abc import Iterator

import numpy as np

from edge.dsp.current.voltage_quality import voltage_faults
from edge.dsp.signals import Hop, Track
from edge.faults import SENSOR
from edge.findings import NO_SIGNAL, Plot, Subject
from edge.methods.base import Method, Observation, Persistence, Setup, Sight

PLAIN = Persistence(seconds=2.5)
IN_A_DIP = Persistence(seconds=5.5)  # which unbalances the voltages, and may clip the currents
OF_SPEED = Persistence(seconds=60.0, at_end=0)  # it is rightly doubted a while at each start
ALL_SILENT = Persistence(seconds=90.0, at_end=0)  # a turbine takes a minute to come on line
MISMATCH = 0.08  # zero sequence over positive; a clamp that reads 25 % low gives this

# By the kind of channel and its problem, as are the remedies in the fault table.
SYMPTOMS = {
    "current open": "reads {rms:.2f} A while {others} {verb} {carried:.3g} A",
    "current stuck": "is stuck at {mean:.3g} A",
    "current clipped": "is clipped (it spans {low:.3g} to {high:.3g} A with flat tops)",
    "current reversed": "is reversed against {others}",
    "current invalid": "gives values that are not numbers",
    "current mismatched": "reads {rms:.3g} A while {others} {verb} {carried:.3g} A, and the three "
    "do not sum to zero",
    "current silent": "shows no current at all, while the turbine runs at a working speed",
    "speed no speed": "gives no usable speed while the turbine runs",
    "voltage dead": "shows no voltage while the generator carries current",
    "voltage clipped": "is clipped",
    "voltage reversed": "is reversed against the other voltages",
    "voltage swapped": "is out of order: the voltages turn the other way from the currents",
    "voltage invalid": "gives values that are not numbers",
    "voltage mismatched": "disagrees with the other voltages, and the currents do not follow",
}


def build(setup: Setup) -> Iterator[Method]:
    if (sensors := Sensors(setup)).subjects:
        yield sensors


class Sensors(Method):
    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._currents, self._voltages = setup.rows("current"), setup.rows("voltage")
        self._speeds = setup.rows("speed") if machine.speed_from == "channel" else []
        rows = self._currents + self._voltages + self._speeds
        self._rows = {Subject(SENSOR, machine.channels[row].name): row for row in rows}
        self.subjects = list(self._rows)
        self._rate_hz = setup.rate_hz
        self._problems: dict[int, str] = {}  # in the latest hop, by row
        self._last_running: tuple[float, list[float]] | None = None  # amplitude, and each mean
        self._waveform = np.empty((0, 0))
        self._voltages_wait = ""
        self._trouble, self._has_speed = NO_SIGNAL, False

    def update(self, hop: Hop) -> list[Observation]:
        found = self._find_problems(hop)
        self._problems = {row: problem for row, problem in found.items() if problem != "unsure"}
        self._trouble, self._has_speed = "" if hop.track else hop.trouble, bool(hop.rotation)
        compared = hop.phasors and hop.track and hop.track.phases == 3
        self._voltages_wait = "" if compared else "needs three sound currents to be held against"
        if "unsure" in found.values():
            self._voltages_wait = "needs more current, to tell which way the phases turn"
        if self._problems:
            shown_s = 4 / self._machine.fundamental_hz[0] if self._currents else 1.0
            self._waveform = hop.samples[:, : int(shown_s * self._rate_hz)].copy()
        return [
            self._failed(hop, subject, row)
            if row in self._problems
            else Observation(subject, hop.start_s, hop.end_s)
            for subject, row in self._rows.items()
            if not self._blind(row)
        ]

    def sight(self, subject: Subject) -> Sight:
        return Sight(OF_SPEED.seconds, self._blind(self._rows[subject]))

    def forget(self, subject: Subject) -> None:
        self._last_running = None

    def plots(self, subject: Subject) -> list[Plot]:
        step = 1 + self._waveform.shape[1] // 400
        values = self._waveform[self._rows[subject], ::step]
        times_ms = np.arange(len(values)) * step / self._rate_hz * 1000
        title = f"What {subject.component} reads"
        return [Plot(title, "Time (ms)", "Reading", times_ms.tolist(), values.tolist())]

    def _blind(self, row: int) -> str:
        if row in self._problems or (row in self._speeds and self._has_speed):
            return ""
        if row in self._speeds:
            return self._trouble or "it gives no speed that the signal bears out"
        return self._trouble or self._voltages_wait * (row in self._voltages)

    def _find_problems(self, hop: Hop) -> dict[int, str]:
        failed = hop.running and not (hop.rotation or hop.speed_doubt)
        problems = dict.fromkeys(self._speeds if failed else (), "no speed")
        if not self._currents:
            return problems
        if hop.no_current and hop.working:
            problems |= dict.fromkeys(self._currents, "silent")
        problems |= {**hop.sensor_faults, **voltage_faults(self._machine, hop)}
        if hop.track:
            self._last_running = hop.track.amplitude_a, [q.mean for q in hop.quality]
            if _mismatched(hop.track):
                levels = np.array([hop.quality[row].rms for row in self._currents])
                odd = np.abs(levels - np.median(levels)).argmax()
                problems[self._currents[odd]] = "mismatched"
        elif self._last_running:
            # A stopped machine reads the sensor's usual zero; a frozen input reads something else.
            amplitude_a, means = self._last_running
            for row in self._currents:
                quality = hop.quality[row]
                frozen = quality.finite and quality.stuck and quality.mean != 0
                if frozen and abs(quality.mean - means[row]) > 0.1 * amplitude_a:
                    problems[row] = "stuck"
        return problems

    def _failed(self, hop: Hop, subject: Subject, row: int) -> Observation:
        channels, quality, problem = self._machine.channels, hop.quality[row], self._problems[row]
        others = [other for other in self._currents if other != row]
        cause = f"{channels[row].kind} {problem}"
        symptom = SYMPTOMS[cause].format(
            **vars(quality),
            others=" and ".join(channels[other].name for other in others),
            verb="carry" if len(others) > 1 else "carries",
            carried=max((hop.quality[other].rms for other in others), default=0.0),
        )
        dip = row in self._voltages or (problem == "clipped" and self._machine.grid_tied)
        slow = {"no speed": OF_SPEED, "silent": ALL_SILENT}
        return Observation(
            subject,
            hop.start_s,
            hop.end_s,
            score=1.0,
            persistence=slow.get(problem, IN_A_DIP if dip else PLAIN),
            seen=f"Sensor {subject.component} {symptom}",
            cause=cause,
            evidence={"problem": problem, "rms": quality.rms},
        )


def _mismatched(track: Track) -> bool:
    """A wrong gain adds as much zero sequence as negative; a winding fault adds almost none."""
    if not len(track.sequences):
        return False
    positive, negative, zero = np.abs(track.sequences.sum(axis=0))
    return bool(zero > MISMATCH * positive and zero > 0.7 * negative)
