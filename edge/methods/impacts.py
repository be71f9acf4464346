"""Periodic impacts that no described fault accounts for. They need no baseline and no bearing's
data, and are a finding of the sensor's level.

The maps of the described bearings are read where there are any. Where none is against the
generator's shaft, or the speed is not known, a map is made for the purpose.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from edge.dsp.signals import Hop
from edge.dsp.speed.rotation import steady
from edge.faults import IMPACTS, LEVEL
from edge.findings import Measure, Plot, Subject, Symptom
from edge.machine import GENERATOR
from edge.methods.base import Method, Observation, Pace, Setup, Sight
from edge.methods.bearing_vibration import ALARM_SHARE, MEASURE, PERSISTENCE, evidence
from edge.methods.bearing_vibration.analyser import ShaftAnalyser
from edge.methods.bearing_vibration.candidates import Claims
from edge.methods.bearing_vibration.mapper import FRAMES, FrontEnd, Mapped, Mapper
from edge.methods.bearing_vibration.unnamed import SUSPICION, UnnamedImpacts

TOP_ORDER = 32.0  # two harmonics of the inner race of a bearing with up to 28 rollers
LEAST_TOP_ORDER = 8.0  # and of the smallest bearings' outer race
SAMPLES_PER_CYCLE = 3  # of the highest order
TIMED_FRAMES = 2  # with no speed to follow, a longer map would smear the lines
HANDOVER_HOPS = 60  # with a speed again; by then the maps against angle have taken a finding over


def methods(setup: Setup, row: int, meter: Method) -> Iterator[Method]:
    """`meter` is the method that measures this sensor's levels."""
    machine = setup.machine
    analysers: list[ShaftAnalyser] = setup.shared.get((ShaftAnalyser, row), [])
    yield from (
        ImpactsInMaps(analyser.unnamed, analyser.front_end, meter) for analyser in analysers
    )
    top_order = min(TOP_ORDER, setup.rate_hz / SAMPLES_PER_CYCLE / machine.shaft_hz[1])
    if top_order < LEAST_TOP_ORDER:
        return
    if machine.speed_from and all(analyser.shaft != GENERATOR for analyser in analysers):
        front_end = analysers[0].front_end if analysers else FrontEnd(setup, row)
        yield ImpactsInOwnMaps(setup, front_end, meter, top_order, timed=False)
    yield ImpactsInOwnMaps(setup, FrontEnd(setup, row), meter, top_order, timed=True)


class ImpactsInMaps(Method):
    """Says what was found in each new map. The want of impacts does not show that a level is
    sound, so it leaves that to the meter.
    """

    def __init__(self, unnamed: UnnamedImpacts, front_end: FrontEnd, meter: Method) -> None:
        self._unnamed, self._front_end, self._meter = unnamed, front_end, meter
        self.subjects = [Subject(LEVEL, front_end.channel)]
        self._said: Mapped | None = None

    def sight(self, subject: Subject) -> Sight:
        sight, mapped = self._meter.sight(subject), self._unnamed.mapped
        if mapped and (train := self._unnamed.train) and not self._front_end.blind:
            # Its looks at a slow shaft are further apart than the meter's.
            usual_s = max(mapped.time_s - mapped.since_s, sight.usual_s)
            blind = sight.blind * (train.score < PERSISTENCE.release)
            return Sight(usual_s, blind, sight.weak)
        return sight._replace(blind=sight.blind or self._front_end.blind or "it hears no impacts")

    def update(self, hop: Hop) -> list[Observation]:
        mapped, train, [subject] = self._unnamed.mapped, self._unnamed.train, self.subjects
        if not mapped or mapped is self._said:
            return []
        self._said = mapped
        over = Observation(subject, mapped.since_s, hop.end_s, blind=True)  # the look is over
        seen = self._none_heard(mapped.since_s, hop)
        if not train:
            return [seen, over]
        numbers = self._unnamed.evidence
        rms = math.sqrt(numbers["coherence"] * mapped.powers[train.band])
        # How grave a described part's damage is, its own method says.
        share = 0.0 if numbers["matches"] else numbers["broadband_coherence"] / ALARM_SHARE
        place = numbers.get("order"), numbers["frequency_hz"]
        seen = replace(
            seen,
            score=train.score,
            measure=Measure(MEASURE, rms, rms / math.sqrt(train.score)),
            alarm_share=math.sqrt(share),
            seen=self._unnamed.sentence,
            cause=IMPACTS,
            evidence=numbers,
            symptoms=(Symptom(subject, IMPACTS, rms, train.score, subject.component, *place),),
            partial=train.score < 1 and bool(self._meter.sight(subject).blind),
        )
        return [seen, over]

    def _none_heard(self, since_s: float, hop: Hop) -> Observation:
        return Observation(
            self.subjects[0],
            since_s,
            hop.end_s,
            persistence=PERSISTENCE._replace(suspicion=SUSPICION),
            indicator=f"{IMPACTS} {self._unnamed.shaft.name}",
            partial=True,
        )

    def plots(self, subject: Subject) -> list[Plot]:
        mapped, train = self._unnamed.mapped, self._unnamed.train
        if not (mapped and train):
            return []
        return [evidence.impacts_plot(mapped, train.band, train.order, subject.component)]


class ImpactsInOwnMaps(ImpactsInMaps):
    """Makes its own maps: against the generator's angle, or while that is not known, `timed`."""

    def __init__(
        self, setup: Setup, front_end: FrontEnd, meter: Method, top_order: float, timed: bool
    ) -> None:
        super().__init__(UnnamedImpacts(setup, front_end, GENERATOR, timed), front_end, meter)
        frames = TIMED_FRAMES if timed else FRAMES
        self._mapper = Mapper(setup, front_end, GENERATOR, top_order, frames, stated=timed)
        self._nominal_hz = sum(setup.machine.shaft_hz) / 2 if timed else None
        self._known_hops = 0  # in a row, with a speed
        self.pace = Pace(accelerometer=front_end.accelerometer)

    def update(self, hop: Hop) -> list[Observation]:
        heard = hop
        if self._nominal_hz:
            self._known_hops = self._known_hops + 1 if hop.rotation else 0
            if 0 < self._known_hops - HANDOVER_HOPS <= PERSISTENCE.in_a_row:
                return [self._none_heard(hop.start_s, hop)]
            timed = not hop.rotation and hop.running is not False
            rotation = steady(hop.start_s, hop.end_s, self._nominal_hz, 0.0) if timed else None
            heard = replace(hop, rotation=rotation, shared={})
        if mapped := self._mapper.update(heard):
            self._unnamed.read(mapped, Claims(mapped.lines))
        return super().update(hop)
