"""Weighs what every sensor hears of every wheel, and gives one judgement for each stage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from edge.detectors.base import Setup, Sight, UnavailableError
from edge.detectors.vibration._hearing import gears_heard
from edge.detectors.vibration.gears import _words as words
from edge.detectors.vibration.gears._ear import ENOUGH_CONTACTS, Ear, Reading, span_revs
from edge.detectors.vibration.gears._signs import DENT_DEPTH, IN_A_ROW, Kind, Norms, Sign
from edge.detectors.vibration.gears._wheels import Wheel, wheels_of
from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Severity, Subject
from edge.machine import FIXED_SPEED_SPREAD

NAME = "gear_vibration"
HOLD_SCORE = 0.8  # a finding stands down to here, so that it does not flicker
SUSPICION_SCORE = 0.8
SAMPLES_PER_TOOTH = 3  # at the least: the mesh's first harmonic, with its sidebands
DISTURBED = 1.5  # times the other teeth: too little for a finding, enough to choose between wheels


def build(setup: Setup) -> "GearVibration":
    machine = setup.machine
    if not machine.rows("vibration"):
        raise UnavailableError("needs a vibration channel")
    if not machine.gears:
        raise UnavailableError("needs a [[gear]] table for each stage of the gearbox")
    if not machine.speed_from:
        raise UnavailableError(
            "needs the shaft's speed: add a speed channel, or, if speed keeps within "
            f"{FIXED_SPEED_SPREAD * 100:g} %, state it in speed_rpm"
        )
    detector = GearVibration(setup)
    if not detector.subjects:
        raise UnavailableError(detector.note)
    return detector


@dataclass
class _Post:
    """One wheel as one sensor hears it."""

    ear: Ear
    wheel: Wheel
    norms: Norms
    signs: list[Sign] = field(default_factory=list)  # of the latest reading
    readings: int = 0
    run: int = 0  # readings in a row that showed damage
    unheard: bool = False

    @property
    def key(self) -> str:
        return f"{self.ear.channel}/{self.wheel.stage}/{self.wheel.name}"

    def take(self, reading: Reading | None) -> None:
        self.unheard = not reading
        self.signs = self.norms.signs(reading) if reading else []
        if reading:
            score, stands = max(sign.score for sign in self.signs), self.run >= IN_A_ROW
            self.readings += 1
            if score >= (HOLD_SCORE if stands else 1.0):
                self.run = min(self.run + 1, IN_A_ROW)
            elif reading.contacts >= ENOUGH_CONTACTS:
                self.run = 0


class _Blame(NamedTuple):
    sign: Sign
    post: _Post  # that gave the sign
    wheel: Wheel  # that is held to be damaged
    rivals: list[Wheel]


class GearVibration:
    framings: Sequence[Framing] = ()

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        machine, notes = setup.machine, []
        gears = []
        for gear in machine.gears:
            least_hz = SAMPLES_PER_TOOTH * wheels_of(gear)[0].mesh_order * machine.shaft_hz[1]
            if least_hz > setup.rate_hz:
                notes.append(f'needs {least_hz:.0f} samples a second or more for "{gear.name}"')
            else:
                gears.append(gear)
        self._ears: list[Ear] = []
        self._posts: list[_Post] = []
        for row in machine.rows("vibration"):
            names = gears_heard(machine, machine.channels[row])
            if heard := [gear for gear in gears if gear.name in names]:
                self._ears.append(ear := Ear(setup, row, heard))
                for wheels in map(wheels_of, heard):
                    norms = Norms(setup, row, wheels)
                    self._posts += [_Post(ear, wheel, norms) for wheel in wheels]
        watched = [gear.name for gear in gears if self._posts_of(gear.name)]
        notes += [
            f'no sensor hears "{gear.name}"; add it to the gears of the nearest channel'
            for gear in gears
            if gear.name not in watched
        ]
        self.note = "; ".join(notes)
        self.subjects = [Subject("gear", name) for name in watched]
        # For each stage: the wheels examined since it was last called sound, and from when.
        self._examined: dict[str, dict[Wheel, float]] = {name: {} for name in watched}
        # Its measure stays that of the sign that last made a finding, so that sizes compare.
        self._measured: dict[str, Kind] = dict.fromkeys(watched, "knock")
        self._shown: dict[str, Sign] = {}
        self._speed_hz = machine.shaft_hz[1]

    @property
    def blind(self) -> str:
        reasons = [self.sight(subject).blind for subject in self.subjects]
        return reasons[-1] if all(reasons) else ""

    def sight(self, subject: Subject) -> Sight:
        stage, posts = subject.component, self._posts_of(subject.component)
        revs = max(span_revs(post.wheel, self._setup.machine.shaft_hz[1]) for post in posts)
        # While the sensor that found damage cannot hear it, no other may call the stage sound.
        posts = [post for post in posts if post.run >= IN_A_ROW] or posts
        blind = ""
        if all(post.ear.blind for post in posts):
            blind = posts[0].ear.blind
        elif not any(post.signs for post in posts) and any(post.unheard for post in posts):
            blind = (
                f'the mesh of "{stage}" cannot be heard; check its numbers of teeth and the '
                "speed, or put a sensor nearer to it"
            )
        elif stage not in self._shown:
            needed = ENOUGH_CONTACTS / min(post.wheel.order for post in posts)
            blind = f'needs {needed:.0f} generator revolutions of unbroken signal for "{stage}"'
        learned = any(post.norms.learned for post in posts) or stage not in self._shown
        weak = "" if learned else "with no baseline here it finds damaged teeth, but not even wear"
        if not any(sign.reading.lock.heard for post in posts for sign in post.signs[:1]) and any(
            post.signs for post in posts
        ):
            weak = "its mesh is too faint to confirm its numbers of teeth; a nearer sensor would"
        rest_s = self._setup.options.vibration.rest_s if self._setup.live else 0.0
        return Sight(max(revs / self._speed_hz, rest_s), blind, weak)

    def update(self, hop: Hop) -> list[Judgement]:
        if hop.rotation:
            self._speed_hz = hop.rotation.speed_hz
        readings = {ear: ear.update(hop) for ear in self._ears}
        fresh = [post for post in self._posts if post.wheel in readings[post.ear]]
        for post in fresh:
            post.take(reading := readings[post.ear][post.wheel])
            if reading and reading.contacts >= ENOUGH_CONTACTS:
                self._examined[post.wheel.stage].setdefault(post.wheel, reading.since_s)
        ended = hop.last or all(ear.blind for ear in self._ears)
        judgements = []
        if fresh or ended:
            blames = [self._blame(sign, post) for post in self._posts for sign in post.signs]
            for stage in self._examined:
                own = [blame for blame in blames if blame.wheel.stage == stage]
                judgements += self._judge(stage, own, fresh, ended, hop.end_s)
        for post in self._posts:
            if ended or post.ear.blind:
                post.signs = []
            if ended:
                self._examined[post.wheel.stage].clear()
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        sign = self._shown.get(subject.component)
        return words.plots(sign) if sign else []

    def snapshot(self) -> dict[str, Any]:
        runs = {post.key: post.run for post in self._posts if post.run}
        return {"runs": runs, "measured": dict(self._measured)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for post in self._posts:
            post.run = snapshot.get("runs", {}).get(post.key, 0)
        for stage in self._measured:
            self._measured[stage] = snapshot.get("measured", {}).get(stage, "knock")

    def forget(self, subject: Subject) -> None:
        stage = subject.component
        # What the other stage on a shaft has heard of this one goes too.
        orders = {round(post.wheel.order, 9) for post in self._posts_of(stage)}
        for post in self._posts:
            if round(post.wheel.order, 9) in orders:
                post.signs, post.run, post.readings = [], 0, 0
                post.norms.forget()
                post.ear.forget(post.wheel)
        self._examined[stage].clear()
        self._measured[stage] = "knock"
        self._shown.pop(stage, None)

    def _posts_of(self, stage: str) -> list[_Post]:
        return [post for post in self._posts if post.wheel.stage == stage]

    def _blame(self, sign: Sign, post: _Post) -> _Blame:
        """One stage's pinion and the next one's wheel share a shaft, and so the rate of a knock."""
        shaft = [p for p in self._posts if p.wheel.times_as_fast(post.wheel) == 1 and p.signs]
        wheels = list(dict.fromkeys(p.wheel for p in shaft))
        if len(wheels) == 1 or sign.score < SUSPICION_SCORE:
            return _Blame(sign, post, post.wheel, [])
        if not sign.profile:  # the growth of this stage's own lines
            return _Blame(sign, post, post.wheel, [])
        # The slower mesh has first say: a knock rings far above it, and so cannot mimic it.
        wheels.sort(key=lambda wheel: wheel.mesh_order)
        for wheel in wheels:
            if any(_disturbs(p.signs[0].reading) for p in shaft if p.wheel == wheel):
                return _Blame(sign, post, wheel, [])
        # Else it is the one nearest to the loudest sensor; and of two, the pinion, which is the
        # more highly stressed.
        loudest = max(shaft, key=lambda p: (p.signs[0].score >= 1, p.signs[0].measure.value))
        near = [p.wheel for p in shaft if p.ear is loudest.ear]
        wheel = min(near, key=wheels.index)
        return _Blame(sign, post, wheel, [other for other in wheels if other != wheel])

    def _judge(
        self, stage: str, blames: list[_Blame], fresh: list[_Post], ended: bool, time_s: float
    ) -> list[Judgement]:
        # Where a recording ends there is no more to wait for.
        final = ended and not self._setup.live
        found = [
            blame
            for blame in blames
            if blame.sign.score >= HOLD_SCORE
            and blame.post.run >= (min(blame.post.readings, IN_A_ROW) if final else IN_A_ROW)
            and not (self._setup.baselines.policy.mode == "vouched" and _may_be_coupling(blame))
        ]
        if found:
            if not (final or any(blame.post in fresh for blame in found)):
                return []
            # The measure is kept while its sign lasts, and the sign of one tooth says the most.
            kept = self._measured[stage]
            blame = max(
                found, key=lambda b: (bool(b.sign.profile), b.sign.kind == kept, b.sign.score)
            )
            self._measured[stage] = blame.sign.kind
            self._examined[stage].clear()
            return [self._say(blame, blames, time_s, blame.sign.reading.since_s, found)]

        posts, examined = self._posts_of(stage), self._examined[stage]
        silenced = any(post.run >= IN_A_ROW and not post.signs for post in posts)
        # Wear that was found at one operating point is not disproved where nothing is learned.
        comparable = any(blame.sign.kind == self._measured[stage] for blame in blames)
        if silenced or not comparable or any(post.wheel not in examined for post in posts):
            return []
        since_s = min(examined.values())
        examined.clear()
        return [self._say(max(blames, key=lambda b: b.sign.score), blames, time_s, since_s, [])]

    def _say(
        self,
        blame: _Blame,
        blames: list[_Blame],
        time_s: float,
        since_s: float,
        found: list[_Blame],
    ) -> Judgement:
        sign, stage = blame.sign, blame.wheel.stage
        self._shown[stage] = sign
        best = {b.sign.kind: b.sign for b in sorted(blames, key=lambda b: b.sign.score)}
        # With nothing amiss, scores are chance, and the trend would hop from sensor to sensor.
        loudest = {b.sign.kind: b.sign for b in sorted(blames, key=lambda b: b.sign.measure.value)}
        sizes = {
            kind: (s if s.score >= SUSPICION_SCORE else loudest[kind]) for kind, s in best.items()
        }
        measured = sign if found else sizes[self._measured[stage]]
        severity: Severity | None = None
        if found:
            grave = any(b.sign.measure.value >= (b.sign.measure.alarm or math.inf) for b in found)
            severity = "alarm" if grave else "warning"
        score = max(b.sign.score for b in found) if found else min(sign.score, 0.99)
        trend = {one.measure.name: one.measure.value for one in sizes.values()}
        judgement = Judgement(
            "gear",
            stage,
            NAME,
            time_s,
            score,
            severity,
            evidence={"trend": trend},
            measure=measured.measure,
            since_s=since_s,
        )
        if score < SUSPICION_SCORE:
            return judgement
        alone = all(map(_may_be_coupling, found or [blame]))
        return replace(
            judgement,
            suspicion=not severity,
            message=words.sentence(sign, blame.wheel, blame.rivals, alone),
            evidence=words.numbers(sign, blame.wheel)
            | {"baseline": blame.post.norms.learned, "trend": trend},
        )


def _disturbs(reading: Reading) -> bool:
    """Whether one tooth upsets this very mesh."""
    average = reading.average
    return bool(
        average
        and average.dent.ratio >= DISTURBED
        and average.own_m_s2 >= DENT_DEPTH / 2 * reading.lock.peaks_m_s2[0]
    )


def _may_be_coupling(blame: _Blame) -> bool:
    on_its_shaft = math.isclose(blame.wheel.order, 1.0)
    return on_its_shaft and bool(blame.sign.profile) and not _disturbs(blame.sign.reading)
