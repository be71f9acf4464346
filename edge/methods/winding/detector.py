"""Shorted stator turns, from the negative sequence that the supply does not explain.

Measured voltages say what the supply explains. Without them, or while their sensors cannot be
trusted, the currents are judged alone, against a bound on the grid's unbalance.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any

from edge.dsp.current.voltage_quality import voltage_faults
from edge.dsp.phasors import Phasors, lost_share
from edge.dsp.signals import Framing, Hop, Track
from edge.findings import NO_SIGNAL, Judgement, Plot, Subject
from edge.methods.base import Setup, Sight, UnavailableError
from edge.methods.winding import words
from edge.methods.winding.currents import CurrentJudge
from edge.methods.winding.reading import SUBJECT, Reading
from edge.methods.winding.speeds import Judges
from edge.methods.winding.voltages import WINDOW_S

PUBLIC_GRID_PERCENT = 2.0  # EN 50160; the bound when voltage sensors fail and none is given
# Losing this much of a half-wave gives the least unbalance that is a sudden change.
LOST_SHARE = 0.075
MOST_OF_EVEN = 3.0  # negative sequence over second harmonic; a lost half-wave gives 1.2


class WindingDetector:
    subjects = (SUBJECT,)
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        self._setup, self._machine = setup, setup.machine
        self._limit = words.lasting_limit(setup.machine)
        self.forget(SUBJECT)

    @property
    def note(self) -> str:
        return words.NO_VOLTAGES if self._fallen_back else self._limit

    def sight(self, subject: Subject) -> Sight:
        return Sight(2 * WINDOW_S, self.blind, self.note)

    def forget(self, subject: Subject) -> None:
        bound = self._machine.grid_unbalance_percent
        self._voltages = Judges(self._setup) if self._machine.rows("voltage") else None
        if self._voltages and bound is None:
            bound = PUBLIC_GRID_PERCENT
        self._currents = CurrentJudge(self._setup, bound)
        self._history: deque[tuple[float, float, float]] = deque(maxlen=300)
        self._measure_name = ""
        self._fallen_back = False
        self.blind = NO_SIGNAL

    def update(self, hop: Hop) -> list[Judgement]:
        track = hop.track
        if not track or track.phases != 3:
            self._pause(hop.trouble or "a current sensor cannot be trusted")
            return []
        if hop.phasors and _lacks_a_half_wave(hop.phasors):
            self._pause("the currents lack part of a half-wave; check the converter")
            return []
        reading = self._currents.update(hop)
        if self._voltages:
            reading = self._with_voltages(self._voltages, hop, track, reading)
        if reading:
            self.blind = ""
            return [self._judgement(reading, hop.phasors)]
        self.blind = "too little signal so far"
        if self._voltages and self._voltages.faulty:
            self.blind = "the short that was seen cannot show at this speed, or with these voltages"
        return []

    def plots(self, subject: Subject) -> list[Plot]:
        if not self._history:
            return []
        times_s, values, limits = map(list, zip(*self._history, strict=True))
        label = f"Negative sequence ({'A' if self._measure_name.endswith('_a') else '%'})"
        title = "Unbalance that is not explained"
        return [Plot(title, "Signal time (s)", label, times_s, values, threshold=limits[-1])]

    def snapshot(self) -> dict[str, Any]:
        voltages = {"voltages": self._voltages.snapshot()} if self._voltages else {}
        return self._currents.snapshot() | voltages

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._currents.restore(snapshot)
        if self._voltages and "voltages" in snapshot:
            self._voltages.restore(snapshot["voltages"])

    def _pause(self, why: str) -> None:
        self.blind = why
        self._currents.pause()
        if self._voltages:
            self._voltages.pause()

    def _with_voltages(
        self, judges: Judges, hop: Hop, track: Track, by_currents: Reading | None
    ) -> Reading | None:
        judge, reading = judges.at(hop), None
        if failed := bool(voltage_faults(self._machine, hop)):
            judge.pause()
        else:
            reading = judge.update(hop, track, hop.phasors)
        self._fallen_back = failed or judge.sensors_moved
        if self._fallen_back:
            reading = by_currents
            if reading and not reading.faulty:
                reading = replace(reading, doubt=None if failed else "sensors")
        elif self._currents.faulty and reading and not reading.faulty:
            self._currents.overrule()
        # Neither the currents alone nor another winding can show that a short has gone.
        return None if reading and judges.faulty and not reading.faulty else reading

    def _judgement(self, reading: Reading, phasors: Phasors | None) -> Judgement:
        measure = reading.measure
        if measure.name != self._measure_name:
            self._history.clear()
        self._measure_name = measure.name
        self._history.append((reading.time_s, measure.value, measure.smallest))
        evidence: dict[str, Any] = {}
        if reading.faulty or reading.doubt:
            evidence = {"test": reading.kind, **reading.evidence}
        if phasors and self._voltages and not self._fallen_back:
            evidence["trend"] = _trends(phasors)
        judgement = Judgement(
            *SUBJECT,
            "winding",
            reading.time_s,
            reading.score,
            suspicion=bool(reading.doubt),
            message=words.DOUBTS[reading.doubt] if reading.doubt else "",
            evidence=evidence,
            measure=measure,
            since_s=reading.since_s,
        )
        if not reading.faulty:
            return judgement
        severe = measure.value >= (measure.alarm or math.inf)
        message = words.finding(reading, self._machine)
        return replace(judgement, severity="alarm" if severe else "warning", message=message)


def _lacks_a_half_wave(phasors: Phasors) -> bool:
    positive_a, negative_a = map(abs, phasors.harmonics[1, :2].tolist())
    even_a = phasors.even_a
    return lost_share(even_a, positive_a) >= LOST_SHARE and negative_a < MOST_OF_EVEN * even_a


def _trends(phasors: Phasors) -> dict[str, float]:
    power_va = phasors.power_va
    return {
        "power_kw": power_va.real / 1000,
        "reactive_power_kvar": power_va.imag / 1000,
        "voltage_v": phasors.voltage_v,
        "voltage_unbalance_percent": 100 * phasors.voltage_unbalance,
    }


def build(setup: Setup) -> WindingDetector:
    if len(setup.machine.rows("current")) != 3:
        raise UnavailableError("needs three currents")
    return WindingDetector(setup)
