"""Finds faults whose lines are there in a healthy machine too, so that only growth counts."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.catalogue import ForcingFrequency, Running, electrical
from edge.dsp.signals import Frame, Framing, Hop, Real
from edge.findings import Judgement, Measure, Plot, Severity, Subject
from edge.methods.base import Setup, Sight
from edge.methods.drivetrain.family import (
    LEAST_GROWTH,
    Family,
    Reading,
    limits,
    plot,
    within_reach,
)
from edge.methods.framed import Framed
from edge.methods.lines import Levels, Windows
from edge.methods.rest import Rest

ALARM_SCORE = 5.0
SUSPICION_SCORE = 0.7
# Frames half overlap, so one knock spoils two; the first and third of three share no signal.
PERSISTENCE = 3
PASSING = 0.15  # of a frame; a rival that stays longer in a window can look sharp there
LEANING_FRAMES = 30  # so that a trend follows one line, not whichever noise lifts
SHORTEST_REVS = 8
SPOT_CHECK_S = 3600.0  # a short record may use up the false-alarm budget of this much running
LOOK_EVERY_S = 54.0  # with a hop or two to start in, a sound part is judged once a minute


def _unlearnable(line: ForcingFrequency) -> bool:
    """Whether an electrical line may change while the operating point does not. The baseline
    takes care of the rest: the mains by its flanks, and the comb as part of the usual level.
    """
    if line.kind == "supply" and line.locked:  # unbalance, an open switch, a bridge's conduction
        return line.harmonic <= 4 or line.harmonic % 6 == 0
    return line.kind == "supply" or line.slips


class _Watch:
    """One family of lines."""

    def __init__(self, setup: Setup, detector: str, family: Family) -> None:
        self.family = family
        self.framing = Framing(
            family.shaft,
            _top_order(setup, family),
            shortest_revs=SHORTEST_REVS,
            fast=family.fast,
        )
        self._framed = Framed([self.framing])
        self._setup, self._detector = setup, detector
        orders = [round(line.order, 6) for line in family.lines]
        self._baseline = setup.baselines.get(
            Spec(
                family.name,
                6 * len(orders),  # in each spectrum: the level, and then both flanks
                (family.subject.fault,),
                (*current_setup(setup.machine), round(family.shaft.ratio, 6), orders),
                enough=6,
                across_load=family.across_load,
                speed_radius=0.08,
                tolerance=(LEAST_GROWTH / 2,) * 2 * len(orders) + (math.inf,) * 4 * len(orders),
                parts=(family.subject.component,),
            )
        )
        self._electrical = electrical(setup.machine).where(_unlearnable)
        # Their orders do not move. A stated speed's error is in the lines' own windows already.
        self._rivals = family.rivals.orders(family.shaft, Running(*setup.machine.shaft_hz))
        self._speed_hz = setup.machine.shaft_hz[0]
        self._windows: Windows | None = None
        self.forget()

    def forget(self) -> None:
        count = len(self.family.lines)
        self.found = False
        self._unable = ""  # why the latest frame could not be judged
        self._clear_level = np.full((2, count), np.inf)  # as last seen with no rival
        self._clear_load_a = np.ones(count)
        self._grown: list[int] = []  # the lines behind a finding: hidden, they cannot end it
        self._leaning = np.zeros(count)  # each line's score over the last few dozen frames
        self._recent: deque[Reading] = deque(maxlen=PERSISTENCE)
        self._scores: deque[Real] = deque(maxlen=PERSISTENCE)
        self._rest = Rest()
        self._lessons = 0  # frames in a row, since the last rest, that the baseline wanted

    @property
    def blind(self) -> str:
        return self._framed.blind or self._unable

    @property
    def _frame_s(self) -> float:
        return self.framing.frame_revs / (self._speed_hz * self.family.shaft.ratio)

    def sight(self) -> Sight:
        return Sight(self._frame_s, self.blind)

    def update(self, hop: Hop) -> Judgement | None:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        frames = self._framed.select(hop)
        if not (frames or hop.last):
            return None
        fresh, wanted = False, self._baseline.wanted
        for frame in frames:
            fresh = self._read(frame)
        judgement = self._answer(hop, fresh)
        self._lessons = self._lessons + 1 if self._baseline.wanted > wanted else 0
        if frames and self._setup.sparing and (rest_s := self._take_rest(hop, fresh)):
            return judgement and replace(judgement, rest_s=rest_s)
        return judgement

    def _take_rest(self, hop: Hop, fresh: bool) -> float:
        """Not while it is suspicious, or the baseline has had only a frame or two to learn from."""
        doubtful = self.found or (fresh and bool(self._scores[-1].max() >= SUSPICION_SCORE))
        doubtful |= hop.end_s < hop.rests.barred_until_s
        longest_s = LOOK_EVERY_S - self._frame_s
        if longest_s < self._frame_s or 0 < self._lessons < PERSISTENCE:
            longest_s = 0.0
        if rest_s := self._rest.take(hop.end_s, longest_s, quiet=not doubtful):
            hop.rests.take(self.framing, hop.end_s + rest_s)
            self._lessons = 0
            self._scores.clear()  # what comes after the rest must persist by itself
        return rest_s

    def _answer(self, hop: Hop, fresh: bool) -> Judgement | None:
        if len(self._scores) == PERSISTENCE:
            return self._judge(np.min(self._scores, axis=0), hop.end_s) if fresh else None
        if hop.last and self._scores and not self._setup.live:
            # A short record cannot show persistence, so each frame must be proof enough.
            readings = list(self._recent)[-len(self._scores) :]
            scores = [self._weigh(reading, independent=1)[0] for reading in readings]
            return self._judge(np.min(scores, axis=0), hop.end_s)
        if fresh and not self.found and self._scores[-1].max() < 1:
            return self._judge(self._scores[-1], hop.end_s)
        return None

    def plots(self) -> list[Plot]:
        if not self._recent:
            return []
        reading = self._recent[-1]
        scores, spectra = self._weigh(reading, independent=2)
        return [plot(self.family, reading, scores, spectra, self.framing.top_order)]

    def _read(self, frame: Frame) -> bool:
        """Whether the frame could be held against a baseline."""
        family = self.family
        if not self._windows or self._windows.revs != frame.revs:
            self._windows = Windows(family.lines, self.framing.top_order, frame)
        bins = self._windows.length
        power = np.abs([s[:bins] for s in family.spectra(frame)]) ** 2
        levels = self._windows.measure(power)
        point = Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)
        normal = self._baseline.at(point)
        clear = self._clear(self._windows, frame, power, levels)
        if normal:
            allowed = limits(point, levels, normal, self._setup.machine.speed_from == "stated")
            self._take(Reading(frame, levels, normal, *allowed, clear))
        else:
            self._unable = self._baseline.why_not(point)
        doubtful = not self._unable and self._scores[-1].max() > SUSPICION_SCORE
        # While a rival crosses a line, no more is learned than its last clear level allows.
        self._clear_level = np.where(clear, levels.level, self._clear_level)
        self._clear_load_a = np.where(clear, frame.amplitude_a, self._clear_load_a)
        most = self._clear_level * np.maximum(self._clear_load_a / frame.amplitude_a, 1)
        lesson = np.append(np.minimum(levels.level, most), levels.flanks)
        self._baseline.offer(point, lesson, doubtful=bool(doubtful))
        return not self._unable

    def _clear(self, windows: Windows, frame: Frame, power: Real, levels: Levels) -> Real:
        """1 for each line that no rival explains. In a gust, the slip's lines sweep over most of
        a slow stage's; but one that only passes cannot leave a sharp line behind.
        """
        shaft, running = self.family.shaft, frame.running(self._setup.machine)
        clear = windows.clear_of(self._electrical.orders(shaft, running))
        strong = (clear == 0) & (levels.level.max(axis=0) > LEAST_GROWTH)
        if strong.any() and (sharp := windows.sharp(power) * strong).any():
            speeds_hz = frame.speeds_hz / shaft.ratio
            moments = [running._replace(slowest_hz=hz, fastest_hz=hz) for hz in speeds_hz]
            orders = np.array([self._electrical.orders(shaft, moment) for moment in moments])
            clear += sharp * (windows.share_under(orders) <= PASSING)
        return clear * windows.clear_of(self._rivals)

    def _take(self, reading: Reading) -> None:
        """A line that is low even with a rival on it counts as seen. That does not end a finding,
        since the two may be beating.
        """
        scores = self._weigh(replace(reading, clear=np.ones_like(reading.clear)), independent=2)[0]
        shown = (reading.clear > 0) | (scores < SUSPICION_SCORE)
        scores *= reading.clear
        enough = reading.clear[self._grown].any() if self._grown else shown.mean() > 0.5
        if not enough and scores.max() < 1:
            self._unable = "lines of the supply, the slip or other faults lie on its own"
            return
        self._unable = ""
        self._recent.append(reading)
        self._scores.append(scores)
        self._leaning += (scores - self._leaning) / LEANING_FRAMES

    def _weigh(self, reading: Reading, independent: int) -> tuple[Real, Sequence[int]]:
        growth = reading.levels.level - reading.expected
        scores, spectra = self.family.weigh(growth, self._needed(reading, independent))
        return np.maximum(scores, 0) * reading.clear, spectra

    def _needed(self, reading: Reading, independent: int) -> Real:
        """The growth that counts, if this many frames with no signal in common must show it."""
        frame = reading.frame
        chances = reading.expected.size * (len(self._setup.machine.gears) or 1)
        stands_for_s = (frame.end_s - frame.start_s) / 2 if independent > 1 else SPOT_CHECK_S
        budget = self._setup.false_alarms_per_s * stands_for_s / chances
        noise = reading.levels.noise_limit(min(budget, 0.01) ** (1 / independent))
        return np.maximum(reading.least, noise)

    def _measure(self, place: tuple[int, int]) -> Measure:
        reading = self._recent[-1]
        usual = 100 * float(reading.expected[place])
        needed = 100 * float(self._needed(reading, independent=2)[place])
        now = 100 * float(reading.levels.level[place])
        return Measure("depth_percent", now, usual + needed, usual + ALARM_SCORE * needed, usual)

    def _judge(self, scores: Real, time_s: float) -> Judgement:
        if self.found and scores.max() < 1:
            # A finding ends as it began, with persistence, so that it does not flicker.
            scores = np.max(self._scores, axis=0)
        best = int(scores.argmax())
        score = float(scores[best])
        self.found, self._grown = score >= 1, np.flatnonzero(scores >= 1).tolist()
        reading = self._recent[-1]
        if score < SUSPICION_SCORE:
            best = int(((self._leaning + 1) * reading.clear).argmax())
        line, place = self.family.lines[best], (self._weigh(reading, independent=2)[1][best], best)
        sound = Judgement(
            *self.family.subject,
            self._detector,
            time_s,
            score,
            measure=self._measure(place),
            since_s=reading.frame.start_s,
        )
        if score < SUSPICION_SCORE:
            return sound
        now, usual = float(reading.levels.level[place]), float(reading.expected[place])
        frequency_hz = line.order * reading.frame.speed_hz
        severity: Severity = "alarm" if score >= ALARM_SCORE else "warning"
        return replace(
            sound,
            severity=severity if self.found else None,
            suspicion=not self.found,
            message=(
                f"The current's ripple at {line.name} ({frequency_hz:.4g} Hz) has grown from "
                f"{usual:.2%} to {now:.2%}. {self.family.advice}"
            ),
            evidence={
                "line": line.name,
                "order": round(line.order, 4),
                "shaft": self.family.shaft.name,
                "frequency_hz": round(frequency_hz, 3),
                "depth": round(now, 6),
                "baseline_depth": round(usual, 6),
                "grown_lines": [self.family.lines[i].name for i in self._grown],
                "baseline_at": str(reading.normal.point),
                "baseline_borrowed": not reading.normal.own,
            },
        )


class LineGrowth:
    """A detector that watches one or more families of lines."""

    def __init__(self, setup: Setup, name: str, families: list[Family]) -> None:
        self._watches = {family.subject: _Watch(setup, name, family) for family in families}
        self.subjects = list(self._watches)
        self.framings = [watch.framing for watch in self._watches.values()]

    @property
    def blind(self) -> str:
        reasons = [watch.blind for watch in self._watches.values()]
        return reasons[-1] if all(reasons) else ""

    def sight(self, subject: Subject) -> Sight:
        return self._watches[subject].sight()

    def forget(self, subject: Subject) -> None:
        self._watches[subject].forget()

    def update(self, hop: Hop) -> list[Judgement]:
        return list(filter(None, (watch.update(hop) for watch in self._watches.values())))

    def plots(self, subject: Subject) -> list[Plot]:
        return self._watches[subject].plots()

    def snapshot(self) -> dict[str, Any]:
        return {"found": [s.component for s, watch in self._watches.items() if watch.found]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for subject, watch in self._watches.items():
            watch.found = subject.component in snapshot.get("found", ())


def _top_order(setup: Setup, family: Family) -> float:
    """Leaves room for the noise floor above the highest line; more, for short records' sake."""
    least = 0.4 + max(line.order * (1 + line.tolerance) for line in family.lines)
    return max(least, 4.0) if within_reach(setup, 4.0, family.shaft) else least
