"""Finds faults whose lines are there in a healthy machine too, so that only growth counts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.baseline.limits import grown
from edge.baseline.spec import Leeway, Normal, Point, Spec, current_setup
from edge.catalogue import Catalogue, ForcingFrequency, Running, electrical, large_electrical
from edge.dsp.current.line_levels import LineLevels, LineWindows, OrderLine
from edge.dsp.current.strong_lines import ONE_SIDED
from edge.dsp.signals import Complex, Frame, Framing, Hop, Real
from edge.findings import Measure, Plot, Subject
from edge.machine import SPEED_ERROR, Shaft
from edge.methods.base import FrameFeed, Method, Observation, Pace, Persistence, Setup, Sight
from edge.methods.gross import gross_depth

# A line must double and gain this depth of modulation. Healthy lines move by less than that with
# temperature, and 0.5 mm of misalignment measures as 3.5 times and 1 %.
LEAST_RATIO = 2.0
LEAST_GROWTH = 0.003
BORROWED_RATIO = 2.5
USABLE_BAND = 0.4  # of the sample rate
ALARM_SCORE = 5.0
# Frames half overlap, so one knock spoils two; the first and third of three share no signal.
PERSISTENCE = Persistence(in_a_row=3, suspicion=0.7)
PASSING = 0.15  # of a frame; a rival that stays longer in a window can look sharp there
LEANING_FRAMES = 30  # so that a trend follows one line, not whichever noise lifts
SHORTEST_REVS = 8
SPOT_CHECK_S = 3600.0  # a short record may use up the false-alarm budget of this much running


@dataclass(frozen=True)
class Family:
    """The lines of one subject, and how to read them."""

    name: str  # of its baseline
    subject: Subject
    shaft: Shaft
    lines: list[OrderLine]
    rivals: Catalogue  # the lines that other faults raise
    spectra: Callable[[Frame], tuple[Complex, Complex]]
    # From the growth and the growth needed, each (2, lines): each line's score, and its spectrum.
    weigh: Callable[[Real, Real], tuple[Real, Sequence[int]]]
    gross: tuple[float, float]  # in each spectrum: a depth that no sound machine's line has
    across_load: bool = False
    fast: bool = False  # its lines need a higher rate than the other detectors do


@dataclass(frozen=True)
class Comparison:
    """One frame against its baseline. Arrays are (spectra, lines)."""

    frame: Frame
    normal: Normal | None
    level: Real
    expected: Real
    needed: Real  # the growth that counts
    scores: Real  # for each line, as if it had no rival
    spectra: Sequence[int]  # in which each line scores

    def measure(self, line: int) -> Measure:
        place = self.spectra[line], line
        now, usual, needed = (
            100 * float(values[place]) for values in (self.level, self.expected, self.needed)
        )
        if not self.normal:
            return Measure("depth_percent", now, needed, needed)
        return Measure("depth_percent", now, usual + needed, usual + ALARM_SCORE * needed, usual)


def amplitude_and_phase(frame: Frame) -> tuple[Complex, Complex]:
    return frame.amplitude, frame.phase


def within_reach(setup: Setup, order: float, shaft: Shaft) -> bool:
    return setup.machine.sideband_hz(order, shaft) <= USABLE_BAND * setup.rate_hz


class LineGrowth(Method):
    # With a hop or two to start in, a sound part is judged once a minute.
    pace = Pace(every_s=54.0, quiet=PERSISTENCE.suspicion)

    def __init__(self, setup: Setup, family: Family) -> None:
        self._setup, self.family = setup, family
        self._framing = Framing(
            family.shaft, _top_order(setup, family), shortest_revs=SHORTEST_REVS, fast=family.fast
        )
        self.subjects, self.needs = [family.subject], [self._framing]
        self._feed = FrameFeed([self._framing])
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
                sisters=Leeway(plus=LEAST_GROWTH / 2, most=min(family.gross) / BORROWED_RATIO),
            )
        )
        self._electrical = electrical(setup.machine).where(_unlearnable)
        self._lasting = large_electrical(setup.machine).only("supply", "comb")
        self._deep = self._electrical.where(_may_be_gross)
        # Their orders do not move. A stated speed's error is in the lines' own windows already.
        self._rivals = family.rivals.orders(family.shaft, Running(*setup.machine.shaft_hz))
        self._speed_hz = setup.machine.shaft_hz[0]
        self._windows: LineWindows | None = None
        self.forget(family.subject)

    def forget(self, subject: Subject) -> None:
        count = len(self.family.lines)
        self._unable = ""  # why the latest frame could not be judged
        self._clear_level = np.full((2, count), np.inf)  # as last seen with no rival
        self._clear_load_a = np.ones(count)
        self._leaning = np.zeros(count)  # each line's score over the last few dozen frames
        self._quiet_frames = np.zeros(count)  # in a row, in which each line was in view and low
        self._loud_frames = np.zeros(count)  # the same, over its limit; it stays once that is found
        self._found_against: Normal | None = None
        self._compared = 0  # frames
        self._latest: Comparison | None = None
        self._loudest = 0  # line

    def sight(self, subject: Subject) -> Sight:
        frame_s = self._framing.frame_revs / (self._speed_hz * self.family.shaft.ratio)
        return Sight(frame_s, self._feed.blind or self._unable)

    def update(self, hop: Hop) -> list[Observation]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        return [seen for frame in self._feed.select(hop) for seen in self._take(frame, hop.end_s)]

    def plots(self, subject: Subject) -> list[Plot]:
        if not (latest := self._latest):
            return []
        family, frame, line = self.family, latest.frame, self._loudest
        depth = np.abs(family.spectra(frame)[latest.spectra[line]])
        shown = slice(10, math.ceil(self._framing.top_order * frame.frame_revs))
        # The largest of each few bins, so that no line is lost from a long spectrum.
        starts = np.arange(0, len(depth[shown]), math.ceil(len(depth[shown]) / 800))
        marked = [family.lines[i] for i in dict.fromkeys([line, *np.argsort(-latest.scores)])]
        depths = np.maximum(np.maximum.reduceat(depth[shown], starts), 1e-7)
        plot = Plot(
            f"Lines in the current, with the limit for {family.lines[line].name}",
            f"Multiples of the {family.shaft.name} shaft's speed",
            "Modulation (dB)",
            frame.orders[shown][starts].round(3).tolist(),
            (20 * np.log10(depths)).round(1).tolist(),
            marks={one.name: one.order for one in marked[:3]},
            threshold=round(20 * math.log10(latest.measure(line).smallest / 100), 1),
        )
        return [plot]

    def _take(self, frame: Frame, time_s: float) -> list[Observation]:
        family = self.family
        if not self._windows or self._windows.revs != frame.revs:
            self._windows = LineWindows(family.lines, self._framing.top_order, frame)
        power = np.abs([s[: self._windows.length] for s in family.spectra(frame)]) ** 2
        levels = self._windows.measure(power)
        gross, plainly = self._gross(self._windows, frame, levels)
        clear = np.maximum(self._clear(self._windows, frame, power, levels), plainly)
        point = Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)
        blank = Observation(family.subject, frame.start_s, time_s, persistence=PERSISTENCE)
        normal, found = self._baseline.at(point), self._loud_frames >= PERSISTENCE.in_a_row
        # A finding stops learning, so its lines must be followed to speeds that were never learned.
        last = self._found_against if found.any() else None
        now = self._compare(frame, point, levels, normal or (last and replace(last, own=False)))
        telling = clear if normal else np.maximum(plainly, clear * found)
        observations = []
        # With no baseline only what is gross or found can be said, and never that it is sound.
        if normal or (now.scores * telling).max() >= 1:
            observations = self._observe(replace(blank, blind=not normal), now, telling, plainly)
        else:
            self._unable = self._baseline.why_not(point)
        doubtful = gross or any(seen.score > PERSISTENCE.suspicion for seen in observations)
        # While a rival crosses a line, no more is learned than its last clear level allows.
        self._clear_level = np.where(clear, levels.level, self._clear_level)
        self._clear_load_a = np.where(clear, frame.amplitude_a, self._clear_load_a)
        most = self._clear_level * np.maximum(self._clear_load_a / frame.amplitude_a, 1)
        wanted, lesson = (
            self._baseline.wanted,
            np.append(np.minimum(levels.level, most), levels.flanks),
        )
        self._baseline.offer(point, lesson, doubtful=doubtful)
        first, *others = observations or [replace(blank, blind=True)]
        return [replace(first, learning=self._baseline.wanted > wanted), *others]

    def _gross_depths(self, frame: Frame) -> Real:
        depths = [gross_depth(depth, frame) for depth in self.family.gross]
        return np.outer(depths, np.ones(len(self.family.lines)))

    def _gross(self, windows: LineWindows, frame: Frame, levels: LineLevels) -> tuple[bool, Real]:
        """Whether some line may be grossly deep, and 1 for each that no rival could make so."""
        gross = self.family.weigh(levels.level, self._gross_depths(frame))[0] >= 1
        if not gross.any():
            return False, np.zeros(len(gross))
        shaft, running = self.family.shaft, frame.running(self._setup.machine)
        own = gross * windows.clear_of(self._rivals)
        own *= windows.clear_of(self._lasting.orders(shaft, running))
        # A tone on one side of the fundamental is electrical, however deep.
        sides = np.abs([frame.upper, frame.lower])[:, : windows.length] ** 2
        power = windows.measure(sides).level ** 2
        own *= ONE_SIDED * power.min(axis=0) > power.max(axis=0)
        return bool(own.any()), own * windows.clear_of(self._deep.orders(shaft, running))

    def _clear(self, windows: LineWindows, frame: Frame, power: Real, levels: LineLevels) -> Real:
        """1 for each line that no rival explains. In a gust, the slip's lines sweep over most of
        a slow stage's; but one that only passes cannot leave a sharp line behind.
        """
        shaft, running = self.family.shaft, frame.running(self._setup.machine)
        clear = windows.clear_of(self._electrical.orders(shaft, running))
        strong = (clear == 0) & (levels.level.max(axis=0) > LEAST_GROWTH)
        if strong.any() and (sharp := windows.sharp(power) * strong).any():
            places_hz = self._electrical.hertz_at(running, frame.speeds_hz / shaft.ratio)
            orders = places_hz / frame.speeds_hz[:, np.newaxis, np.newaxis]
            clear += sharp * (windows.share_under(orders) <= PASSING)
        return clear * windows.clear_of(self._rivals)

    def _compare(
        self, frame: Frame, point: Point, levels: LineLevels, normal: Normal | None
    ) -> Comparison:
        if normal:
            stated = self._setup.machine.speed_from == "stated"
            expected, least = _limits(point, levels, normal, stated)
        else:
            expected, least = np.zeros_like(levels.level), self._gross_depths(frame)
        chances = expected.size * (len(self._setup.machine.gears) or 1)
        # A short record has only its first frames, so each of those must be proof enough. Later,
        # two frames with no signal in common will have to agree.
        self._compared += 1
        alone = self._compared < PERSISTENCE.in_a_row
        stands_for_s = SPOT_CHECK_S if alone else (frame.end_s - frame.start_s) / 2
        budget = min(self._setup.false_alarms_per_s * stands_for_s / chances, 0.01)
        needed = np.maximum(least, levels.noise_limit(budget if alone else math.sqrt(budget)))
        scores, spectra = self.family.weigh(levels.level - expected, needed)
        return Comparison(frame, normal, levels.level, expected, needed, scores.clip(0), spectra)

    def _observe(
        self, blank: Observation, now: Comparison, clear: Real, gross: Real
    ) -> list[Observation]:
        """Of the family, and then of each line. One that is low even with a rival on it counts as
        seen, but that does not end its finding, since the two may be beating.
        """
        scores = now.scores * clear
        shown = (clear > 0) | (now.scores < PERSISTENCE.suspicion)
        if shown.mean() <= 0.5 and scores.max() < 1:
            self._unable = "lines of the supply, the slip or other faults lie on its own"
            return []
        self._unable, self._latest, self._loudest = "", now, int(scores.argmax())
        self._leaning += (scores - self._leaning) / LEANING_FRAMES
        noted = scores >= PERSISTENCE.suspicion
        judged = (clear > 0) & ((not blank.blind) | (scores >= 1))
        loud = self._loud_frames
        stays = (loud >= PERSISTENCE.in_a_row) & (noted | ~judged)
        self._loud_frames = np.where(stays, loud, (loud + 1) * (scores >= 1))
        self._found_against = self._found_against if blank.blind else now.normal
        self._quiet_frames = (self._quiet_frames + judged) * ~noted
        measure = now.measure(int(((self._leaning + 1) * clear).argmax()))
        quiet_score = float((scores * ~noted).max())
        whole = replace(blank, score=quiet_score, measure=measure)
        observations = [whole]
        # The family speaks for the lines that have long been low.
        for index in np.flatnonzero(self._quiet_frames <= PERSISTENCE.in_a_row).tolist():
            name, score = self.family.lines[index].name, float(scores[index])
            seen = replace(
                whole,
                score=score,
                indicator=name,
                blind=not judged[index],
                gross=bool(gross[index]),
            )
            observations.append(self._described(seen, now, index, scores) if noted[index] else seen)
        return observations

    def _described(
        self, seen: Observation, now: Comparison, index: int, scores: Real
    ) -> Observation:
        family, line, measure = self.family, self.family.lines[index], now.measure(index)
        depth, usual = measure.value / 100, (measure.usual or 0.0) / 100
        frequency_hz = line.order * now.frame.speed_hz
        normal, size = now.normal, f"is {depth:.2%}, more than in any sound machine"
        if normal:
            size = f"has grown from {usual:.2%} to {depth:.2%}"
        return replace(
            seen,
            measure=measure,
            alarm_share=seen.score / ALARM_SCORE if normal else seen.score,
            window=2 * line.reach(now.frame.revs) / line.order,
            seen=f"The current's ripple at {line.name} ({frequency_hz:.4g} Hz) {size}.",
            evidence={
                "line": line.name,
                "order": round(line.order, 4),
                "shaft": family.shaft.name,
                "frequency_hz": round(frequency_hz, 3),
                "depth": round(depth, 6),
                "baseline_depth": normal and round(usual, 6),
                "grown_lines": [family.lines[i].name for i in np.flatnonzero(scores >= 1)],
                "baseline_at": normal and str(normal.point),
                "baseline_borrowed": normal and not normal.own,
            },
        )


def _limits(point: Point, levels: LineLevels, normal: Normal, stated: bool) -> tuple[Real, Real]:
    """The level to expect of each line, and the growth that counts, at a `stated` speed or not."""
    assert point.load_a and point.speed_rpm and normal.point.load_a and normal.point.speed_rpm
    # Some lines keep their share of the current, and others their size in amperes.
    scale = max(1.0, normal.point.load_a / point.load_a)
    mean, high, margin = (
        scale * values.reshape(3, 2, -1) for values in (normal.mean, normal.high, normal.margin(5))
    )
    expected = mean[0]
    if stated or abs(point.speed_rpm / normal.point.speed_rpm - 1) > SPEED_ERROR:
        # A line fixed in hertz moves with speed, and against a stated speed any line moves with
        # the slip: what has left a flank may be in the window.
        left = np.maximum(mean[1:] ** 2 - levels.flanks**2, 0).max(axis=0)
        expected = np.sqrt(expected**2 + left)
    ratio = LEAST_RATIO if normal.own else BORROWED_RATIO
    scatter = np.minimum(margin[0], ratio * high[0] - mean[0])
    return expected, grown(expected, ratio, LEAST_GROWTH, scatter) - expected


def _unlearnable(line: ForcingFrequency) -> bool:
    """Whether an electrical line may change while the operating point does not. The baseline
    takes care of the rest: the mains by its flanks, and the comb as part of the usual level.
    """
    if line.kind == "supply" and line.locked:  # unbalance, an open switch, a bridge's conduction
        return line.harmonic <= 4 or line.harmonic % 6 == 0
    return line.kind == "supply" or line.slips


def _may_be_gross(line: ForcingFrequency) -> bool:
    """Of the slip's lines, only an uneven rotor's and the first two of dead time can be."""
    return (line.kind, line.harmonic) in (("slip", 2), ("dead time", 6), ("dead time", 12))


def _top_order(setup: Setup, family: Family) -> float:
    """Leaves room for the noise floor above the highest line; more, for short records' sake."""
    least = 0.4 + max(line.order * (1 + line.tolerance) for line in family.lines)
    return max(least, 4.0) if within_reach(setup, 4.0, family.shaft) else least
