"""Finds the families of lines that bearing faults make, and gives every line one cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Indices, Mask, Real
from edge.dsp.vibration.order_lines import Lines
from edge.findings import Subject
from edge.machine import NAMEPLATE_ERROR, ORDER_TOLERANCE, Bearing
from edge.methods.bearing_vibration import confounders
from edge.methods.bearing_vibration.candidates import Candidate, Claims
from edge.methods.bearing_vibration.confounders import (
    ALL_TONES,
    APART_BINS,
    MOST_REPEATED,
    MOSTLY_TONES,
    Conditions,
)
from edge.methods.bearing_vibration.speed import refined


class LineLimit(NamedTuple):
    """The size of line that merits a warning. See `Lines.weights` for what size means."""

    plain: float  # with nothing learned
    learned: Real  # the largest line that was learned, by band
    by_band: Real  # the plain limit, or more where a line was learned
    faint: float  # for sharp impacts that stand alone: less, where no line was ever heard


@dataclass(frozen=True)
class Context(Conditions):
    """And what is known of the bearings."""

    candidates: Sequence[Candidate]
    speed_error: float  # how far off the speed in use may be, as a share
    nats_needed: float
    limits: Mapping[Subject, LineLimit]  # for the faults that this map is to judge
    plain_limit: LineLimit  # for the others
    published: bool = False  # use Ma's carrier slice, not the band with the best evidence


@dataclass(frozen=True)
class Family:
    subject: Subject
    band: int
    order: float  # on the map's own axis, which is off by `MapReading.speed_factor`
    coherence: float
    score: float
    plain_score: float  # what it would be with nothing learned
    doubt: str = ""  # what else it may be, if that is too likely for a finding
    rivals: tuple[Subject, ...] = ()  # other bearings' faults that would give the same lines

    @property
    def named(self) -> bool:
        return self.score >= 1 and not self.doubt


@dataclass(frozen=True)
class MapReading:
    lines: Lines
    speed_factor: float  # true speed over the speed in use
    turning: bool  # the shaft itself shows in the map
    families: list[Family]
    levels: dict[Subject, float]  # the highest weighted coherence near each order, fault or not
    sizes: dict[Subject, Real]  # of any line near each order, in each band

    def family_on(self, subject: Subject) -> Family | None:
        """The first that is put down to this fault, or that could as well be."""
        return next((f for f in self.families if subject in (f.subject, *f.rivals)), None)


HARMONICS = 4
# A train of impacts has a second harmonic; two tones that beat, or a smooth swell, do not.
OVERTONE_NATS = 11.0
# Many sound bearings have a faint line at a fault's order, and an unchanged line that was learned
# may score 0.6. On the measured rigs a line between these two does not tell damaged from sound.
FAINT_SCORE, SUSPICION_SCORE = 0.5, 0.75
LOWEST_BIN = 8  # for another shaft's fault; the harmonics of a slower one merge into the floor
SIDEBAND_SHARE = 0.25  # of a line, on both sides, to tell two faults of one order apart
# Impacts are sharp if each of their first three harmonics has this share of the first.
SHARP = 2 / 3
# Where a line has another likely cause, only sharp impacts count, and for this much less.
UNLIKELY = 2 / 3
SKIDDING = 2 * ORDER_TOLERANCE  # badly damaged or unloaded rollers hold the cage back this far


class Peaks(NamedTuple):
    """The candidates for one fault's line."""

    bands: Indices
    orders: Real
    listed: Mask  # on a harmonic of a shaft or a gear
    skidding: Mask  # further from the nominal order than a bearing usually is

    def only(self, kept: Mask | Indices) -> "Peaks":
        return Peaks(self.bands[kept], self.orders[kept], self.listed[kept], self.skidding[kept])


def top_order(bearings: Sequence[Bearing]) -> float:
    highest = max(order for bearing in bearings for order in bearing.orders.by_fault().values())
    return HARMONICS * highest * (1 + ORDER_TOLERANCE + NAMEPLATE_ERROR)


def read(lines: Lines, context: Context) -> MapReading:
    return _Search(lines, context).run()


def ma_slice(lines: Lines, order: float, shaft_order: float) -> int:
    """Ma et al. (2017): the carrier at which the fault line is largest against the shaft line."""
    bands = np.arange(lines.map.slices)
    fault, shaft = (
        lines.map.coherence[bands, lines.bins_near(bands, np.full(len(bands), at))] ** 2
        for at in (order, shaft_order)
    )
    return int(np.argmax(fault / (shaft + 1e-12)))


class _Search:
    """Takes the strongest family, strikes out all that it explains, and looks again."""

    def __init__(self, lines: Lines, context: Context) -> None:
        self._lines = lines
        self._context = context
        self._candidates = {
            s.subject: s
            for s in context.candidates
            if s.subject in context.limits
            or LOWEST_BIN / lines.revs < s.order < lines.top_order / 2
        }
        faults = [
            s.order
            for s in self._candidates.values()
            if s.subject in context.limits and not s.is_cage
        ]
        self._speed = refined(lines, context.speed_error, context.known.swells, faults)
        self._shaft = self._speed.factor
        self._all_tones = context.tonal_bands(lines, ALL_TONES)
        # Where tones are many, what is left of them beats too, but smoothly.
        self._mostly_tones = context.tonal_bands(lines, MOSTLY_TONES)
        self._known = context.known.at_speed(self._shaft)
        self._claims = Claims(lines)
        self._mains_heard_hz: set[float] = set()
        self._bands = np.arange(len(lines.ratio))
        self._steady = confounders.steady_shares(lines, self._shaft)

    def run(self) -> MapReading:
        lines = self._lines
        heard = {subject: self._peaks(subject) for subject in self._candidates}
        peaks = {subject: self._unexplained(found) for subject, found in heard.items()}
        judged = self._context.limits
        levels = {subject: self._level(subject, peaks[subject]) for subject in judged}
        sizes = {subject: self._sizes_by_band(subject, heard[subject]) for subject in judged}
        families: list[Family] = []
        while found := [f for s, p in peaks.items() if len(p.bands) and (f := self._best(s, p))]:
            if max(max(f.score, f.plain_score) for f in found) < FAINT_SCORE:
                families += found
                break
            family = self._likeliest(max(found, key=self._precedence), found)
            if any(self._is_sideband(family, other) for other in found):
                peaks[family.subject] = self._without(peaks[family.subject], family.order)
                continue
            family = replace(family, doubt=self._doubt(family))
            families.append(family)
            if not family.doubt or family.score >= 1:
                candidate = self._candidates[family.subject]
                self._claims.add(candidate, family.order, self._shaft, family.named)
            for subject in (family.subject, *family.rivals):
                left = peaks.pop(subject)
                if family.doubt:  # a true fault may lie beside it
                    peaks[subject] = self._without(left, family.order)
        families.sort(key=lambda f: (not f.named, -f.score))
        return MapReading(lines, self._shaft, self._speed.turning, families, levels, sizes)

    def _without(self, peaks: Peaks, order: float) -> Peaks:
        return peaks.only(np.abs(peaks.orders - order) > 1.5 / self._lines.revs)

    def _is_sideband(self, family: Family, other: Family) -> bool:
        """Of a turning race. Two lines that lie whole turns apart have one cause; and of two that
        are alike in strength, it is the one that is nearer to its bearing's order.
        """
        turns = (family.order - other.order) / self._shaft
        apart = round(turns) and abs(turns - round(turns)) * self._lines.revs < 1
        turning = self._candidates[other.subject].carried_by == "shaft"
        alike = other.plain_score >= confounders.STANDING_SIDEBAND * family.plain_score
        return bool(apart and turning and alike and self._off(other) < self._off(family))

    def _off(self, family: Family) -> float:
        """From its nominal order, as a share."""
        return abs(family.order / self._shaft / self._candidates[family.subject].order - 1)

    def _peaks(self, subject: Subject) -> Peaks:
        lines, order = self._lines, self._candidates[subject].order
        slack = 0.25 / lines.revs
        low = order * self._speed.slowest * (1 - ORDER_TOLERANCE) - slack
        high = order * self._speed.fastest * (1 + ORDER_TOLERANCE) + slack
        # A slow cage passes the standing ring less often, and the turning ring passes it more.
        further = order * (SKIDDING - ORDER_TOLERANCE)
        turns = self._candidates[subject].carried_by == "shaft"
        bands, orders = lines.peaks(low - further * (not turns), high + further * turns)
        listed = self._known.is_listed(orders, lines.revs)
        return Peaks(bands, orders, listed, (orders < low) | (orders > high))

    def _unexplained(self, peaks: Peaks) -> Peaks:
        lines, (bands, orders, listed, _) = self._lines, peaks
        if not len(bands):
            return peaks
        struck = self._known.explain(lines, bands, orders, self._speed.error)
        struck |= self._context.is_block_rate(lines, bands, orders)
        # What a shaft does, it does alike in every turn, and that makes tones.
        struck |= listed & (self._context.tonal_shares[bands] > MOST_REPEATED)
        peaks = peaks.only(~struck & ~self._all_tones[bands])
        if self._context.published and len(peaks.bands):
            line = peaks.orders[lines.strength(peaks.bands, peaks.orders).argmax()]
            return peaks.only(peaks.bands == ma_slice(lines, line, self._shaft))
        return peaks

    def _weights(self, subject: Subject, bands: Indices) -> Real:
        # A sound cage modulates every band at once.
        return (
            np.ones(len(bands)) if subject.fault == "bearing_cage" else self._lines.weights[bands]
        )

    def _level(self, subject: Subject, peaks: Peaks) -> float:
        bands, orders, *_ = peaks.only(~(peaks.listed | peaks.skidding))
        weighted = self._weights(subject, bands) * self._lines.strength(bands, orders)
        return float(weighted.max(initial=0))

    def _sizes(self, subject: Subject, peaks: Peaks) -> tuple[Real, Real]:
        """The size of each line, and its size as far as its impacts are sharp."""
        bands, weights = peaks.bands, self._weights(subject, peaks.bands)
        strengths = np.array([self._lines.strength(bands, k * peaks.orders) for k in (1, 2, 3)])
        plain, sharp = weights * strengths[0], weights * strengths.min(axis=0)
        undiluted = sharp / np.minimum(weights * self._steady[bands], 1)
        unlikely = peaks.listed | peaks.skidding | self._mostly_tones[bands]
        sizes = np.where(unlikely, UNLIKELY * sharp, np.maximum(plain, undiluted))
        return sizes, np.where(unlikely, 0, np.minimum(plain, sharp / SHARP))

    def _sizes_by_band(self, subject: Subject, peaks: Peaks) -> Real:
        """For the baseline: of the clear peaks, and of the largest of them in every band.

        What is only just explained today may not be tomorrow, so that is learned too.
        """
        if not len(peaks.bands):
            return np.zeros(len(self._bands))
        peaks = peaks._replace(listed=self._known.is_listed(peaks.orders, 2 * self._lines.revs))
        clear = self._sizes(subject, peaks)[0]
        largest = peaks.only(np.full(len(self._bands), clear.argmax()))
        sizes = self._sizes(subject, largest._replace(bands=self._bands))[0]
        np.maximum.at(sizes, peaks.bands, clear)
        return sizes

    def _best(self, subject: Subject, peaks: Peaks) -> Family | None:
        lines, bands = self._lines, peaks.bands
        limit = self._context.limits.get(subject, self._context.plain_limit)
        rows, harmonics = bands[:, None], peaks.orders[:, None] * np.arange(1, HARMONICS + 1)
        bins = lines.bins_near(rows, harmonics)
        taken = self._claims.cover(rows, bins) | (harmonics > lines.top_order)
        taken |= self._known.is_listed(harmonics, lines.revs) & ~peaks.listed[:, None]
        ratios = np.where(taken, 1.0, lines.ratio[rows, bins])
        nats = lines.nats(ratios)
        overtones = np.maximum(nats[:, 1:].max(axis=1), lines.nats(ratios[:, 1:].mean(axis=1), 3))
        evidence = np.maximum(nats.max(axis=1), lines.nats(ratios.mean(axis=1), HARMONICS))
        strengths = lines.strength(bands, peaks.orders)
        free = ~taken[:, 0] & ~self._claims.by_product(subject.fault, bands, strengths)
        certainty = evidence / self._context.nats_needed * (free & (overtones >= OVERTONE_NATS))

        sizes, sharp = self._sizes(subject, peaks)
        # A learned line scores next to nothing, but is still a family, and claims its sidebands.
        learned = limit.learned[bands]
        over_limit = np.maximum((sizes - learned) / (limit.by_band[bands] - learned), 0.01)
        if limit.faint < limit.plain and not self._claims.faults:
            turns = self._candidates[subject].carried_by == "shaft"
            alone = confounders.stands_alone(lines, bands, peaks.orders, self._shaft, turns)
            over_limit = np.maximum(over_limit, alone * sharp / limit.faint)
        scores = np.minimum(over_limit, certainty)
        if not (score := float(scores.max())):
            return None
        plain_score = float(np.minimum(sizes / limit.plain, certainty).max())
        # Of the bands that would do, it is described by the one where it rings most.
        rings = self._weights(subject, bands) * strengths
        best = int(np.where(scores >= min(score, 1), rings, -1).argmax())
        band, order = int(bands[best]), float(peaks.orders[best])
        return Family(subject, band, order, float(strengths[best]), score, plain_score)

    @staticmethod
    def _precedence(family: Family) -> tuple[bool, float]:
        """No sideband is stronger than its line, whatever was learned; the cage comes last."""
        counts = max(family.score, family.plain_score) >= 1
        return family.subject.fault != "bearing_cage" and counts, family.plain_score

    def _likeliest(self, family: Family, found: list[Family]) -> Family:
        """Of the faults that fit one line: by the sidebands, and then by the nominal order."""
        lines, speed = self._lines, self._speed
        same = [f for f in found if abs(f.order - family.order) * lines.revs < 1]
        usual = ORDER_TOLERANCE + speed.fastest - speed.slowest + 0.25 / lines.revs

        def rank(one: Family) -> tuple[bool, bool, int, float]:
            candidate = self._candidates[one.subject]
            off = self._off(one)
            at = one.order + candidate.spacing * self._shaft * np.array([0, -1, 1])
            own, *beside = lines.height(np.array(family.band), at)
            shown = min(beside) > SIDEBAND_SHARE * own
            resolved = candidate.spacing * lines.revs >= APART_BINS
            return not candidate.heard, off > usual, (0 if shown else 2) if resolved else 1, off

        best, *others = sorted(same, key=rank)
        # One with other sidebands has been told apart, but it has no claim to the line either.
        rivals = tuple(other.subject for other in others if rank(other)[:2] == rank(best)[:2])
        return replace(best, rivals=rivals)

    def _doubt(self, family: Family) -> str:
        lines, context, band, order = self._lines, self._context, family.band, family.order
        carrier = self._candidates[family.subject].carried_by
        turns = carrier == "shaft"
        # A roller strikes the two races unequally, so it has lines at half its own rate.
        if confounders.harmonic_number(lines, band, order, 3 if carrier == "cage" else 2) > 1:
            return "a harmonic of slower knocks, as from a loose part or a gear tooth"
        if confounders.is_of_a_knock(lines, order, self._shaft, turns):
            return "one of many lines from a knock in each turn, as from imbalance or looseness"
        if not carrier and confounders.is_waviness(lines, band, order, self._shaft):
            return "the waviness of a sound bearing"
        for hz, harmonic in context.mains_at(lines, band, order, self._speed.turning):
            unlike = confounders.unlike_mains(
                lines, band, order, harmonic, context.tonal_shares[band], self._shaft * turns
            )
            # As speed moves, one line of the mains leaves many peaks. The strongest speaks for all.
            if not unlike or harmonic * hz in self._mains_heard_hz:
                self._mains_heard_hz.add(harmonic * hz)
                return f"a harmonic of the {hz:g} Hz mains"
        slight = max(family.score, family.plain_score) < 1
        if slight and not confounders.leads(lines, band, order, self._shaft):
            return "one of a comb of stronger lines at the shaft's spacing"
        return ""
