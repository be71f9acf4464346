"""Rotor asymmetry as Brigham et al. (2020) publish it: a filter bank and Fisher's discriminant."""

import math
from collections.abc import Iterator

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.dsp.current.filter_bank import HARMONICS, Fisher, band_magnitudes
from edge.dsp.current.records import Record, Recorder
from edge.dsp.signals import Hop
from edge.findings import Measure, Plot, Subject
from edge.machine import Machine
from edge.methods.asymmetry import NAME, NEAR_SYNCHRONOUS, SUBJECT, require_slip
from edge.methods.asymmetry.slip_band import offset_hz
from edge.methods.base import Method, Observation, Persistence, Setup, Sight, UnavailableError

RECORD_S = 7.0
FALSE_ALARM_CHANCE = 0.05  # for one record
UNTRAINED = (
    "the published method needs healthy records and examples of the fault; "
    "give them to statorwatch learn and statorwatch learn --fault rotor_asymmetry"
)


def build(setup: Setup) -> Iterator[Method]:
    require_slip(setup)
    yield PublishedAsymmetry(setup)


def bands_hz(machine: Machine) -> list[tuple[float, float]]:
    """Offsets from each harmonic, in whole hertz: the paper's 1 to 8 for 1520 to 1600 rpm."""
    low, high = (offset_hz(machine, speed_hz) for speed_hz in machine.shaft_hz)
    above = [(max(1, math.floor(low)), math.ceil(high) + 1)] if high >= 1 else []
    below = [(math.floor(low) - 1, min(-1, math.ceil(high)))] if low <= -1 else []
    return [(float(start), float(end)) for start, end in below + above]


class PublishedAsymmetry(Method):
    subjects = (SUBJECT,)

    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._rate_hz = setup.rate_hz
        self._bands_hz = bands_hz(machine)
        if not self._bands_hz:
            raise UnavailableError(f"speed_rpm is {NEAR_SYNCHRONOUS}")
        self._recorder = Recorder(machine, setup.rate_hz, RECORD_S, RECORD_S)
        self._persistence = Persistence(setup.in_a_row(RECORD_S, FALSE_ALARM_CHANCE), suspicion=1.0)
        depends_on = (*current_setup(machine), self._bands_hz)
        self._baseline = setup.baselines.get(
            Spec(
                f"{NAME} (published)",
                HARMONICS,
                (SUBJECT.fault,),
                depends_on,
                keep=300,
                parts=(SUBJECT.component,),
            )
        )
        self._reason = f"needs {RECORD_S:g} s of steady running"
        self._trouble = ""
        self._magnitudes = np.empty(0)

    def sight(self, subject: Subject) -> Sight:
        return Sight(RECORD_S, self._trouble or self._reason)

    def update(self, hop: Hop) -> list[Observation]:
        self._trouble = "" if hop.track else hop.trouble
        record = self._recorder.feed(hop)
        return self._observe(record, hop.end_s) if record else []

    def plots(self, subject: Subject) -> list[Plot]:
        harmonics = [float(h) for h in range(1, len(self._magnitudes) + 1)]
        y = self._magnitudes.tolist()
        return [Plot("Filter bank", "Harmonic", "Mean magnitude in its band (A)", harmonics, y)]

    def _observe(self, record: Record, time_s: float) -> list[Observation]:
        grid_hz = self._machine.fundamental_hz[0]
        samples = record.samples.astype(float)
        self._magnitudes = band_magnitudes(samples, self._rate_hz, grid_hz, self._bands_hz)
        self._baseline.offer(Point(), self._magnitudes)
        healthy = self._baseline.examples().values
        faulty = self._baseline.examples(SUBJECT.fault).values
        fisher = Fisher.fit(healthy, faulty) if len(healthy) and len(faulty) else None
        self._reason = "" if fisher else UNTRAINED
        if not fisher:
            return []
        position = fisher.position(self._magnitudes)
        score = max(0.0, 2 * position)  # the threshold lies midway between the classes
        measure = Measure("percent_of_examples", 50 * score, 50.0)
        observation = Observation(
            SUBJECT,
            record.start_s,
            time_s,
            score,
            measure,
            self._persistence,
            seen=f"The slip sidebands are {position:.1f} times as far from healthy as those of "
            "the fault examples.",
            cause=self._machine.generator or "",
            evidence={"percent_of_examples": round(100 * position, 1)},
        )
        return [observation]
