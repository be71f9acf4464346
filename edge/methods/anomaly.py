"""Notices a line in the current that is large and new, or gross, and that nothing explains.

A line is sharp either against the shaft's angle or against time, so both spectra are searched.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.baseline.limits import from_usual, grown
from edge.baseline.spec import Leeway, Normal, Point, Spec, current_setup
from edge.baseline.waivers import DOUBLED, growth
from edge.catalogue import (
    COMB_LINES,
    MECHANICAL,
    Catalogue,
    ForcingFrequency,
    Running,
    large_electrical,
    speed_error,
)
from edge.dsp.current.frames import PROFILE
from edge.dsp.current.strong_lines import LOBE, LOWEST_BIN, StrongLine, strong_lines
from edge.dsp.signals import CLOCK, Frame, Framing, Hop, Real, Rotation
from edge.dsp.spectra import HANN_BINS
from edge.dsp.speed.rotation import steady
from edge.findings import Measure, Plot, Subject, Symptom
from edge.machine import GENERATOR, SPEED_ERROR, Machine
from edge.methods.base import FrameFeed, Method, Observation, Pace, Persistence, Setup, Sight
from edge.methods.eccentricity import CURRENT_PER_SPEED
from edge.methods.gear_current import TRACKED_TOLERANCE
from edge.methods.gross import WAVES_HZ, among_waves, gross_depth
from edge.methods.line_growth import LEAST_RATIO, PASSING, SHORTEST_REVS

SUBJECT = Subject("current_anomaly", "generator")

# Depths of modulation. The unexplained lines of sound machines stay under 1 % at a working load.
FAINTEST = 0.003  # that is learned, and so the least to expect anywhere
LEAST_GROWTH = 0.03
GROSS = 0.12
ALARM_SCORE = 4.0
USABLE_BAND = 0.45  # of the sample rate; a line this deep shows through a recorder's roll-off
# Inertia lets no torque through from far up, and the search costs in proportion to its band. That
# reaches this order of the top speed, within these frequencies; on a slow shaft, the top order.
USUAL_ORDER, BAND_HZ, TOP_ORDER = 50.0, (500.0, 1450.0), 100.0
FRAME_S, SHORTEST_S = 8, 4
PACE = Pace(every_s=114.0, quiet=0.5)  # its wide band makes it the costliest to look at
LASTS_S = 20.0  # an open switch or a short is named sooner, and then explains its own lines
KNOWN_SHARE = 0.9  # of a frame, for which the speed must be known to place the lines by it
WANDER = 0.04  # of a speed that nothing measures, within one frame of gusty wind
SWEPT = 4.0  # in power: all that a passing line leaves on its way, over its most at one place
MIRROR = 0.8  # a line with one sideband may mirror a real one of the same depth, and yields to it
# A line's lesser kind of modulation over its greater. Unequal sidebands leave more.
PURE = 0.1
OVERTONE = 0.2  # the most that a line's distortion leaves at twice or three times its order
BAND, BANDS, LOWEST = 0.05, 220, 0.05  # the baseline's bands: their log width, count and start
SPEED_RADIUS = 0.1  # of its points
GRID_DRIFT = 0.0005  # of the grid's frequency within one frame, as a share
# What a line may be. The baseline keeps the first two by band; the others may lie anywhere.
UNEXPLAINED, DESCRIBED, TONE, ELECTRICAL, KINDS = range(5)
CAUSES = {DESCRIBED: "described", TONE: "tone"}


def build(setup: Setup) -> Iterator[Method]:
    machine = setup.machine
    room_hz = max(USABLE_BAND * setup.rate_hz - machine.fundamental_hz[0], WAVES_HZ)
    top_hz = float(np.clip(USUAL_ORDER * machine.shaft_hz[1], *BAND_HZ))
    yield Anomaly(setup, Framing(CLOCK, min(room_hz, top_hz), FRAME_S, SHORTEST_S, fast=True))
    if machine.speed_from not in (None, "stated"):  # else an order is no more than a frequency
        top_order = min(room_hz / machine.shaft_hz[0], top_hz / machine.shaft_hz[1], TOP_ORDER)
        framing = Framing(GENERATOR, top_order, shortest_revs=SHORTEST_REVS)
        # A slow shaft's frames leave no time to rest, but are narrow enough to be shared.
        rests = framing.frame_revs / machine.shaft_hz[1] < PACE.every_s / 2
        yield Anomaly(setup, replace(framing, fast=rests))


class Noticed(NamedTuple):
    line: StrongLine
    kind: int
    fit: ForcingFrequency | None = None  # the described part's line that it may be

    @property
    def place(self) -> tuple[int, int]:
        return self.kind, _band(self.line.order)

    def rank(self, limits: Real) -> tuple[bool, float]:
        """Of those over their limits the deepest speaks, since the rest may be its offspring."""
        depth, limit = self.line.depth, limits[self.place]
        if depth < limit:
            return False, depth / limit if limit < math.inf else -1.0
        return True, depth * (MIRROR if self.line.one_sided or self.line.folded else 1.0)

    def measure(self, limits: Real, usual: Real | None) -> Measure:
        limit = 100 * float(limits[self.place])
        before = None if usual is None else 100 * float(usual[self.place])
        return Measure("depth_percent", 100 * self.line.depth, limit, ALARM_SCORE * limit, before)


NOTHING = Noticed(StrongLine(1.0, 0.0, 0.0, 0.0), UNEXPLAINED)


class Moments(NamedTuple):
    """How the generator ran during a frame."""

    speeds_hz: Real  # at times of equal weight
    error: float


@dataclass
class AnomalyState:
    order: float = 0.0  # of the latest line that was a finding's size, in this spectrum's unit


class Anomaly(Method):
    """One of the two spectra."""

    subjects = (SUBJECT,)
    pace = PACE

    def __init__(self, setup: Setup, framing: Framing) -> None:
        self._setup, self._machine, self._framing = setup, setup.machine, framing
        self.needs, self._feed = [framing], FrameFeed([framing])
        self._timed = framing.shaft == CLOCK
        self._known = _known_lines(setup.machine)
        name = "anomaly by frequency" if self._timed else "anomaly by order"
        self._baseline = setup.baselines.get(
            Spec(
                name,
                2 * BANDS + 1,
                (SUBJECT.fault,),
                current_setup(setup.machine),
                enough=6,
                across_speed=True,
                across_load=True,
                speed_radius=SPEED_RADIUS,
                load_radius=0.3,
                parts=(SUBJECT.component,),
                sisters=Leeway(plus=0.01, most=GROSS / LEAST_RATIO),  # any may have 1 %
            )
        )
        self._speed_hz = setup.machine.shaft_hz[1]
        self._persistence = Persistence(max(3, math.ceil(2 * LASTS_S / self._frame_s) - 1))
        self._rotations: deque[Rotation] = deque(maxlen=2 * FRAME_S)
        self._unable = self._weak = ""
        self._shown: tuple[Frame, float] | None = None
        self.state = AnomalyState()

    @property
    def _frame_s(self) -> float:
        return self._framing.frame_revs / (1.0 if self._timed else self._speed_hz)

    def forget(self, subject: Subject) -> None:
        self.state = AnomalyState()

    def sight(self, subject: Subject) -> Sight:
        return Sight(self._frame_s, self._feed.blind or self._unable, self._weak)

    def update(self, hop: Hop) -> list[Observation]:
        if hop.rotation:
            self._speed_hz = hop.rotation.speed_hz
            self._rotations.append(replace(hop.rotation))  # without what was sampled from it
        if self._timed:
            hop = replace(hop, rotation=steady(hop.start_s, hop.end_s, 1.0, 0.0))
        return [
            seen for frame in self._feed.select(hop) for seen in self._observe(frame, hop.end_s)
        ]

    def plots(self, subject: Subject) -> list[Plot]:
        if not self._shown:
            return []
        frame, limit = self._shown
        count = self._bins_in_reach(frame)
        depths = np.hypot(np.abs(frame.amplitude[:count]), np.abs(frame.phase[:count]))
        # The largest of each few bins, so that no line is lost from a long spectrum.
        starts = np.unique(np.geomspace(LOWEST_BIN, count - 1, 800).astype(np.intp))
        plot = Plot(
            "Lines in the current's amplitude and phase",
            "Frequency (Hz)" if self._timed else "Multiples of the generator shaft's speed",
            "Modulation (dB)",
            frame.orders[starts].round(3).tolist(),
            (20 * np.log10(np.maximum.reduceat(depths, starts) + 1e-7)).round(1).tolist(),
            marks={"the line": round(self.state.order, 3)},
            threshold=round(20 * math.log10(limit), 1),
        )
        return [plot]

    def _observe(self, frame: Frame, time_s: float) -> list[Observation]:
        moments = self._moments(frame)
        speed_hz = float(moments.speeds_hz.mean()) if moments else None
        point = Point(speed_hz and 60 * speed_hz, frame.amplitude_a)
        normal = self._baseline.at(point)
        usual = _usual(normal, point) if normal else None
        limits = _limits(usual, frame)
        symptom = partial(_symptom, limits=limits, frame=frame, speed_hz=speed_hz)
        noticed = list(self._notice(frame, moments))
        if self._setup.baselines.waivers:
            noticed = [one for one in noticed if not self._is_waived(one, symptom(one), point)]
        worst = max([NOTHING, *noticed], key=lambda one: one.rank(limits))
        measure = worst.measure(limits, usual)
        score = from_usual(measure.value / measure.smallest, measure)
        suspect = score >= self._persistence.suspicion
        wanted = self._baseline.wanted
        self._baseline.offer(point, _lesson(noticed, usual), doubtful=suspect)

        self._unable = "" if normal or score >= 1 else self._baseline.why_not(point)
        self._weak = ""
        if self._unable and self._is_left_out():
            self._unable, self._weak = "", f"only a gross line would show: {self._unable}"
        plain = Observation(
            SUBJECT,
            frame.start_s,
            time_s,
            score,
            measure,
            self._persistence,
            self._baseline.spec.name,
            blind=bool(self._unable),
            learning=not normal and self._baseline.wanted > wanted,
        )
        seen = plain
        if suspect:
            seen = self._in_words(plain, worst, measure, frame, speed_hz)
            seen = replace(seen, symptoms=tuple(map(symptom, noticed)))
        if score >= 1 and worst.kind == UNEXPLAINED:
            self._shown, self.state.order = (frame, measure.smallest / 100), worst.line.order
            return [seen]
        doubts = [replace(seen, indicator="in doubt", doubt=True)] if score >= 1 else []
        if self._is_covered(frame, limits):
            self._unable = "" if doubts else "noise or another line lies on the one that was found"
            return doubts
        return [replace(plain, score=0.0), *doubts] if doubts else [seen]

    def _is_waived(self, noticed: Noticed, symptom: Symptom, point: Point) -> bool:
        """A line that was called false is left out, or it would hide all lesser ones. If it is a
        described part's, that part's own method will see it double.
        """
        waivers, fit = self._setup.baselines.waivers, noticed.fit
        current_a = point.load_a and point.load_a / math.sqrt(2)
        described = fit and any(waiver.component == fit.part for waiver in waivers)
        return described or growth(symptom, waivers, point.speed_rpm, current_a).ratio < DOUBLED

    def _is_left_out(self) -> bool:
        """Whether the currents' baselines are a release's, which had none of this kind."""
        others = [b for b in self._setup.baselines.in_use.values() if not b.spec.sensors]
        return not self._baseline.learning and any(baseline.digest for baseline in others)

    def _is_covered(self, frame: Frame, limits: Real) -> bool:
        """Whether the last line over its limit may still be there, unseen. If not, it has gone."""
        order = self.state.order
        if order and math.hypot(*_depths_at(frame, order)) < limits[UNEXPLAINED, _band(order)] / 2:
            self.state.order = 0.0
        return bool(self.state.order)

    def _moments(self, frame: Frame) -> Moments | None:
        """None if the speed was not known."""
        if not self._timed:
            return Moments(frame.speeds_hz, max(frame.speed_error, TRACKED_TOLERANCE))
        recent = [one for one in self._rotations if one.times_s[-1] > frame.start_s]
        if sum(one.times_s[-1] - one.times_s[0] for one in recent) < KNOWN_SHARE * frame.revs:
            return None
        error = max(speed_error(self._machine), *(one.error for one in recent))
        return Moments(_speeds_at(recent, frame.start_s + PROFILE * frame.revs), error)

    def _bins_in_reach(self, frame: Frame) -> int:
        top = (USABLE_BAND * self._setup.rate_hz - frame.fundamental_hz) / frame.speed_hz
        return max(int(min(top, self._framing.top_order) * frame.frame_revs), 2 * LOWEST_BIN)

    def _notice(self, frame: Frame, moments: Moments | None) -> Iterator[Noticed]:
        """Each strong line, with what it may be. The supply's harmonics are left out."""
        machine, hertz = self._machine, frame.orders[: self._bins_in_reach(frame)]
        used, wander = hertz >= WAVES_HZ * self._timed, 0.0
        if machine.grid_tied and self._timed and (not moments or machine.speed_from == "stated"):
            # No other spectrum holds a line of the shaft's still, and windows wide enough for one
            # would take in the grid's harmonics.
            wander = min(max(machine.speed_spread, SPEED_ERROR), WANDER)
            beside_hz = hertz - frame.fundamental_hz * np.rint(hertz / frame.fundamental_hz)
            used &= np.abs(beside_hz) > (LOBE + 1) / frame.revs + GRID_DRIFT * hertz
        lines = [self._own_part(one, frame) for one in strong_lines(frame, used, FAINTEST, wander)]
        if not (lines := [line for line in lines if line.depth > FAINTEST]):
            return
        known = self._known.where(lambda k: bool(moments) if k.order else not wander)
        speeds_hz, error = moments or (np.zeros(1), 0.0)
        mean_hz, load = float(speeds_hz.mean()), frame.load if moments else None
        running = Running(mean_hz, mean_hz, error, frame.fundamental_hz, load)
        places = known.hertz_at(running, speeds_hz)
        if not self._timed:
            places /= speeds_hz[:, np.newaxis, np.newaxis]
        power = (np.abs(frame.amplitude) ** 2 + np.abs(frame.phase) ** 2) / HANN_BINS
        for line in lines:
            # One current mirrors each sideband, at twice the fundamental from its own place.
            steps = (2,) if line.folded else (2, -2) if line.one_sided and frame.phases == 1 else ()
            mirrored = [abs(line.order + k * frame.fundamental_hz / frame.speed_hz) for k in steps]
            fits = [
                known.lines[index]
                for order in (line.order, *mirrored)
                for index in _makers(line._replace(order=order), places, power, frame)
            ]
            if min(depths := _depths_at(frame, line.order)) < PURE * max(depths):
                # Else a line that has been taken for the belts' would explain itself by the speed.
                fits = [fit for fit in fits if not _is_lopsided(fit)]
            if not any(fit.kind == "supply" for fit in fits):
                yield self._classed(line, fits)

    def _classed(self, line: StrongLine, fits: list[ForcingFrequency]) -> Noticed:
        tone = line.one_sided and not line.folded
        described = [fit for fit in fits if fit.kind in MECHANICAL]
        # The mixed lines are many and faint; any other electrical one may well be this deep.
        if tone or not described or any(k.kind not in (*MECHANICAL, "mixed") for k in fits):
            electrical = len(fits) > len(described)
            return Noticed(line, ELECTRICAL if electrical else TONE if tone else UNEXPLAINED)
        if not self._machine.grid_tied and any(k.kind in ("shaft", "blades") for k in described):
            line = line._replace(phase=0.0)  # the flow ripples the speed there, as it pleases
        return Noticed(line, DESCRIBED, described[0])

    def _own_part(self, line: StrongLine, frame: Frame) -> StrongLine:
        """Less what a far deeper line's distortion, or waves, could have made of it."""
        half, third = (_depths_at(frame, line.order / k) for k in (2, 3))
        amplitude = line.amplitude * (line.amplitude > OVERTONE * max(half[0], third[0]))
        phase = line.phase * (line.phase > OVERTONE * max(half[1], third[1]))
        if among_waves(line.order, frame):
            swing = max(line.phase, _depths_at(frame, line.order)[1])
            ripple = swing * line.order / (self._machine.pole_pairs or 1)
            amplitude, phase = max(amplitude - CURRENT_PER_SPEED * ripple, 0.0), 0.0
        return line._replace(amplitude=amplitude, phase=phase)

    def _in_words(
        self,
        plain: Observation,
        worst: Noticed,
        measure: Measure,
        frame: Frame,
        speed_hz: float | None,
    ) -> Observation:
        line, frequency_hz = worst.line, worst.line.order * frame.speed_hz
        order = frequency_hz / speed_hz if speed_hz else None
        modulation = "amplitude" if line.amplitude >= line.phase else "phase"
        where = f"{frequency_hz:.4g} Hz" + (f" ({order:.2f} × shaft speed)" if order else "")
        size = "more than in any sound machine" if measure.usual is None else "which is new"
        seen = (
            f"A line at {where} modulates the current's {modulation} by {line.depth:.1%}, {size}."
        )
        if fit := worst.fit:
            seen += f' It lies at {fit.name.replace("_", " ")}, of "{fit.part}".'
        evidence = {
            "order": order and round(order, 3),
            "frequency_hz": round(frequency_hz, 3),
            "modulation": modulation,
            "depth_percent": round(measure.value, 4),
        }
        cause, gross = CAUSES.get(worst.kind, ""), line.depth >= gross_depth(GROSS, frame)
        return replace(plain, seen=seen, evidence=evidence, cause=cause, gross=gross)


def _symptom(noticed: Noticed, limits: Real, frame: Frame, speed_hz: float | None) -> Symptom:
    depth, hz = float(noticed.line.depth), float(noticed.line.order * frame.speed_hz)
    score, order = depth / float(limits[noticed.place]), speed_hz and hz / speed_hz
    return Symptom(SUBJECT, "depth_percent", 100 * depth, score, order=order, hz=hz)


def _known_lines(machine: Machine) -> Catalogue:
    """A fault's far offspring are left out: where its own line is there too, that is the deeper."""
    lines = Catalogue.of(machine, "current").only(*MECHANICAL)
    own = lines.where(lambda line: line.harmonic == 1 or line.kind not in ("bearing", "sideband"))
    return Catalogue([*own.lines, *large_electrical(machine).lines], machine)


def _is_lopsided(line: ForcingFrequency) -> bool:
    """Whether its two sidebands are unequal, so that it shows in both amplitude and phase."""
    return line.kind == "mixed" or (line.kind == "comb" and line.harmonic <= COMB_LINES)


def _speeds_at(rotations: list[Rotation], times_s: Real) -> Real:
    """Over quarters of a hop, which follow a gust but not a tachometer's jitter."""
    edges_s = np.array([np.linspace(one.times_s[0], one.times_s[-1], 5) for one in rotations])
    revs = [np.interp(at, r.times_s, r.revs) for at, r in zip(edges_s, rotations, strict=True)]
    middles_s, speeds_hz = edges_s[:, 1:] - np.diff(edges_s) / 2, np.diff(revs) / np.diff(edges_s)
    speeds: Real = np.interp(times_s, middles_s.ravel(), speeds_hz.ravel())
    return speeds


def _makers(line: StrongLine, places: Real, power: Real, frame: Frame) -> list[int]:
    """Which known lines may have made this one, of `places` by moment, line, and low or high end.
    One that only sweeps past must have left far more power along the rest of its way.
    """
    low, high = places[..., 0], places[..., 1]
    reach = line.spread + 1 / frame.revs
    stays = ((low - reach <= line.order) & (line.order <= high + reach)).mean(axis=0) > PASSING
    first, last = low.min(axis=0), high.max(axis=0)
    beyond = LOBE / frame.revs + (last - first) / 4  # for the frame's ends, which have no moments
    first, last = first - beyond, last + beyond
    for index in np.flatnonzero(~stays & (first > 0) & (first < line.order) & (line.order < last)):
        way = slice(int(first[index] * frame.frame_revs), int(last[index] * frame.frame_revs) + 1)
        stays[index] = power[way].sum() * frame.revs / frame.frame_revs > SWEPT * line.depth**2
    return np.flatnonzero(stays).tolist()


def _band(order: float) -> int:
    return min(max(int(math.log(order / LOWEST) / BAND), 0), BANDS - 1)


def _depths_at(frame: Frame, order: float) -> tuple[float, float]:
    """Of amplitude and phase, noise and all."""
    first = int(order * frame.frame_revs)
    a, p = (spectrum[first : first + 2].tolist() for spectrum in (frame.amplitude, frame.phase))
    return max(map(abs, a), default=0.0), max(map(abs, p), default=0.0)


def _usual(normal: Normal, point: Point) -> Real:
    """(kinds, bands): the deepest learned line that may have moved there since."""
    usual = np.empty((KINDS, BANDS))
    usual[:2], usual[2:] = normal.high[:-1].reshape(2, BANDS), normal.high[-1]
    usual[DESCRIBED] = usual[:2].max(axis=0)
    if point.speed_rpm and normal.point.speed_rpm:
        moved = abs(math.log(point.speed_rpm / normal.point.speed_rpm)) + SPEED_RADIUS
        reach = math.ceil(moved / BAND)
        padded = np.pad(usual, ((0, 0), (reach, reach)))
        usual = sliding_window_view(padded, 2 * reach + 1, axis=1).max(axis=2)
    else:
        usual[:2] = usual.max() if normal.point.speed_rpm else usual[:2].max()
    # Some lines keep their share of the current, and others their size in amperes.
    lighter = (normal.point.load_a or 1.0) / (point.load_a or 1.0)
    return np.maximum(usual, FAINTEST) * max(lighter, 1.0)


def _limits(usual: Real | None, frame: Frame) -> Real:
    """An electrical line is as deep as its cause makes it, and a tone can only be new."""
    limits = np.full((KINDS, BANDS), gross_depth(GROSS, frame))
    limits[TONE] = np.inf
    limits = limits if usual is None else grown(usual, LEAST_RATIO, LEAST_GROWTH)
    limits[ELECTRICAL] = np.inf
    return limits


def _lesson(noticed: list[Noticed], usual: Real | None) -> Real:
    """A later point learns no deeper an unexplained line than the earlier ones allow, or one
    could climb from point to point.
    """
    depths = np.zeros((KINDS, BANDS))
    for one in noticed:
        depths[one.place] = max(depths[one.place], one.line.depth)
    if usual is not None:
        depths[UNEXPLAINED] = np.minimum(depths[UNEXPLAINED], usual[UNEXPLAINED])
    return np.append(depths[:2], depths[2:].max())
