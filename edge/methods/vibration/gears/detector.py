"""Weighs what every sensor hears of every wheel, and gives one judgement for each stage."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Subject
from edge.machine import FIXED_SPEED_SPREAD
from edge.methods.base import Setup, Sight, UnavailableError
from edge.methods.vibration.gears import words
from edge.methods.vibration.gears.blame import HOLD_SCORE, Blame, Post, blame
from edge.methods.vibration.gears.ear import ENOUGH_CONTACTS, Ear
from edge.methods.vibration.gears.signs import IN_A_ROW, Norms, Sign
from edge.methods.vibration.gears.wheels import Wheel, wheels_of
from edge.methods.vibration.hearing import gears_heard

NAME = "gear_vibration"
SAMPLES_PER_TOOTH = 3  # at the least: the mesh's first harmonic, with its sidebands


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
        self._posts: list[Post] = []
        for row in machine.rows("vibration"):
            names = gears_heard(machine, machine.channels[row])
            if heard := [gear for gear in gears if gear.name in names]:
                self._ears.append(ear := Ear(setup, row, heard))
                for wheels in map(wheels_of, heard):
                    norms = Norms(setup, row, wheels)
                    self._posts += [Post(ear, wheel, norms) for wheel in wheels]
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
        self._measured: dict[str, str] = {}
        self._shown: dict[str, Sign] = {}
        self._speed_hz = machine.shaft_hz[1]

    @property
    def blind(self) -> str:
        reasons = [self.sight(subject).blind for subject in self.subjects]
        return reasons[-1] if all(reasons) else ""

    def sight(self, subject: Subject) -> Sight:
        stage, posts = subject.component, self._posts_of(subject.component)
        usual_s = posts[0].stage.revs / self._speed_hz + posts[0].stage.rest.asked_s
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
        return Sight(usual_s, blind, weak)

    def update(self, hop: Hop) -> list[Judgement]:
        if hop.rotation:
            self._speed_hz = hop.rotation.speed_hz
        readings = {ear: ear.update(hop) for ear in self._ears}
        fresh = [p for p in self._posts if readings[p.ear] and p.wheel in readings[p.ear]]
        for post in fresh:
            post.take(reading := readings[post.ear][post.wheel])
            if reading and reading.contacts >= ENOUGH_CONTACTS:
                self._examined[post.wheel.stage].setdefault(post.wheel, reading.since_s)
        ended = hop.last or all(ear.blind for ear in self._ears)
        self._pace(hop, fresh)
        judgements = []
        if fresh or ended:
            blames = [blame(sign, post, self._posts) for post in self._posts for sign in post.signs]
            for stage in self._examined:
                own = [one for one in blames if one.wheel.stage == stage]
                rest_s = max(post.stage.rest.left_s(hop) for post in self._posts_of(stage))
                said = self._judge(stage, own, fresh, ended, hop.end_s)
                judgements += [replace(judgement, rest_s=rest_s) for judgement in said]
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
        grave = {p.key: [p.gravity.snapshot(), p.gravity.alarm] for p in self._posts if p.run}
        return {"runs": runs, "gravities": grave, "measured": dict(self._measured)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for post in self._posts:
            post.run = snapshot.get("runs", {}).get(post.key, 0)
            post.gravity.restore(*snapshot.get("gravities", {}).get(post.key, (None, False)))
        self._measured = dict(snapshot.get("measured", {}))

    def forget(self, subject: Subject) -> None:
        stage = subject.component
        # What the other stage on a shaft has heard of this one goes too.
        orders = {round(post.wheel.order, 9) for post in self._posts_of(stage)}
        for post in self._posts:
            if round(post.wheel.order, 9) in orders:
                post.signs, post.run, post.readings = [], 0, 0
                post.gravity.clear()
                post.norms.forget()
                post.ear.forget(post.wheel)
        self._examined[stage].clear()
        self._measured.pop(stage, None)
        self._shown.pop(stage, None)

    def _posts_of(self, stage: str) -> list[Post]:
        return [post for post in self._posts if post.wheel.stage == stage]

    def _pace(self, hop: Hop, fresh: list[Post]) -> None:
        """Rest the stages whose slowest wheel has just been read, and wake those now needed."""
        for stage in dict.fromkeys(p.stage for p in fresh if p.stage.is_slowest(p.wheel)):
            posts = [post for post in self._posts if post.stage is stage]
            settled = stage.listening and all(post.settled for post in posts)
            if stage.rest.begin(hop, hop.end_s - stage.revs / self._speed_hz, settled):
                stage.stop()
        # To lay the blame rightly takes every sensor's word, on both stages of the shaft.
        for doubted in (post for post in fresh if post.run and not post.settled):
            for post in self._posts:
                if post.wheel.times_as_fast(doubted.wheel) == 1 and post.stage.rest.length_s:
                    post.stage.rest.end()
                    outdated = doubted.run < IN_A_ROW and post not in fresh
                    post.behind = outdated and not post.stage.rest.asked_s

    def _judge(
        self, stage: str, blames: list[Blame], fresh: list[Post], ended: bool, time_s: float
    ) -> list[Judgement]:
        # Where a recording ends, there is no more to wait for.
        final = ended and not self._setup.live
        examined, kept = self._examined[stage], self._measured.get(stage)
        if found := [one for one in blames if self._stands(one, final)]:
            if not (final or any(one.post in fresh for one in found)):
                return []
            # The measure is kept while its sign lasts, and the sign of one tooth says the most.
            lead = max(
                found, key=lambda b: (bool(b.sign.profile), b.sign.key == kept, b.sign.score)
            )
            self._measured[stage], self._shown[stage] = lead.sign.key, lead.sign
            examined.clear()
            grave = max(one.post.gravity.is_alarm(final) for one in found)
            score, since_s = max(one.sign.score for one in found), lead.sign.reading.since_s
            finding = Judgement(
                "gear",
                stage,
                NAME,
                time_s,
                score,
                "alarm" if grave else "warning",
                measure=lead.sign.measure,
                since_s=since_s,
            )
            return [words.explained(finding, lead, blames)]

        posts = self._posts_of(stage)
        silenced = any(post.run >= IN_A_ROW and not post.signs for post in posts)
        if silenced or not blames or any(post.wheel not in examined for post in posts):
            return []
        signs = {sign.key: sign for post in self._posts for sign in post.signs}
        if kept and kept not in signs and "/mesh/" in kept:
            return []  # wear is not disproved at a speed where nothing is learned
        lead = max(blames, key=lambda one: one.sign.score)
        measured = signs.get(kept or "") or words.largest(blames).get("knock", lead.sign)
        self._shown[stage], since_s = lead.sign, min(examined.values())
        examined.clear()
        score = min(lead.sign.score, 0.99)
        sound = Judgement(
            "gear",
            stage,
            NAME,
            time_s,
            score,
            suspicion=score >= HOLD_SCORE,
            measure=measured.measure,
            since_s=since_s,
        )
        return [words.explained(sound, lead, blames)]

    def _stands(self, one: Blame, final: bool) -> bool:
        needed = min(one.post.readings, IN_A_ROW) if final else IN_A_ROW
        awaited = not final and any(
            post.behind and not post.ear.blind and post.wheel.times_as_fast(one.post.wheel) == 1
            for post in self._posts
        )
        return one.sign.score >= HOLD_SCORE and one.post.run >= needed and not awaited
