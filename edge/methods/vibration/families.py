"""Finds the families of lines that bearing faults make, and gives every line one cause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Real
from edge.findings import Subject
from edge.machine import ORDER_TOLERANCE, Bearing
from edge.methods.vibration import impostors
from edge.methods.vibration.claims import Claims
from edge.methods.vibration.known import APART_BINS, Mask
from edge.methods.vibration.lines import REACH_BINS, Indices, Lines
from edge.methods.vibration.scene import Family, Reading, Scene
from edge.methods.vibration.speed import refined

HARMONICS = 4
STATED_SPEED_ERROR = 0.02  # nameplates and logbooks are this far off
# A train of impacts has a second harmonic; two tones that beat, or a smooth swell, do not.
OVERTONE_NATS = 11.0
SUSPICION_SCORE = 0.5
LOWEST_BIN = 8  # for another shaft's fault; the harmonics of a slower one merge into the floor
SIDEBAND_SHARE = 0.25  # of a line, on both sides, to tell two faults of one order apart
# Impacts are sharp if each of their first three harmonics has this share of the first.
SHARP = 2 / 3
# Where a line has another likely cause, only sharp impacts count, and for this much less.
UNLIKELY = 2 / 3
SKIDDING = 2 * ORDER_TOLERANCE  # badly damaged or unloaded rollers hold the cage back this far
MOST_REPEATED = 0.5  # of a band's power in tones, for impacts on a whole order to be random
MOSTLY_TONES, ALL_TONES = 0.9, 0.99  # of a band's power
MAINS_TOLERANCE = 0.002  # grids keep within 0.1 Hz
WIDE_SWING = 1.1  # over which speed smears a line of the mains to half its height, or less
# With no sign that the shaft turns, electrical noise is the likelier cause of a line near one.
STANDING_MAINS_TOLERANCE = 0.006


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
    return HARMONICS * highest * (1 + ORDER_TOLERANCE + STATED_SPEED_ERROR)


def read(lines: Lines, scene: Scene) -> Reading:
    return _Search(lines, scene).run()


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

    def __init__(self, lines: Lines, scene: Scene) -> None:
        self._lines = lines
        self._scene = scene
        self._suspects = {
            s.subject: s
            for s in scene.suspects
            if s.subject in scene.limits or LOWEST_BIN / lines.revs < s.order < lines.top_order / 2
        }
        faults = [
            s.order for s in self._suspects.values() if s.subject in scene.limits and not s.is_cage
        ]
        self._speed = refined(lines, scene.speed_error, scene.known.swells, faults)
        self._shaft = self._speed.factor
        # Round very loud tones their skirts are left, and beat. Impacts fill other bands too,
        # unless they are so regular that they make tones of everything.
        self._all_tones = scene.tonal_shares > ALL_TONES
        self._all_tones &= self._all_tones[: lines.map.slices].mean() < 0.5
        # Where tones are many, what is left of them beats too, but smoothly.
        self._mostly_tones = scene.tonal_shares > MOSTLY_TONES
        self._mostly_tones &= self._mostly_tones[: lines.map.slices].mean() < 0.5
        self._known = scene.known.at_speed(self._shaft)
        self._claims = Claims(lines)
        self._mains_heard_hz: set[float] = set()
        self._bands = np.arange(len(lines.ratio))
        self._steady = impostors.steady_shares(lines, self._shaft)

    def run(self) -> Reading:
        lines = self._lines
        heard = {subject: self._peaks(subject) for subject in self._suspects}
        peaks = {subject: self._unexplained(found) for subject, found in heard.items()}
        judged = self._scene.limits
        levels = {subject: self._level(subject, peaks[subject]) for subject in judged}
        sizes = {subject: self._sizes_by_band(subject, heard[subject]) for subject in judged}
        families: list[Family] = []
        while found := [f for s, p in peaks.items() if len(p.bands) and (f := self._best(s, p))]:
            if max(max(f.score, f.plain_score) for f in found) < SUSPICION_SCORE:
                families += found
                break
            family = self._likeliest(max(found, key=self._precedence), found)
            family = replace(family, doubt=self._doubt(family))
            families.append(family)
            if not family.doubt or family.score >= 1:
                suspect = self._suspects[family.subject]
                self._claims.add(suspect, family.order, self._shaft, family.named)
            for subject in (family.subject, *family.rivals):
                left = peaks.pop(subject)
                if family.doubt:  # a true fault may lie beside it
                    peaks[subject] = left.only(
                        np.abs(left.orders - family.order) > 1.5 / lines.revs
                    )
        families.sort(key=lambda f: (not f.named, -f.score))
        return Reading(lines, self._shaft, self._speed.turning, families, levels, sizes)

    def _peaks(self, subject: Subject) -> Peaks:
        lines, order = self._lines, self._suspects[subject].order
        slack = 0.25 / lines.revs
        low = order * self._speed.slowest * (1 - ORDER_TOLERANCE) - slack
        high = order * self._speed.fastest * (1 + ORDER_TOLERANCE) + slack
        # A slow cage passes the standing ring less often, and the turning ring passes it more.
        further = order * (SKIDDING - ORDER_TOLERANCE)
        turns = self._suspects[subject].carried_by == "shaft"
        bands, orders = lines.peaks(low - further * (not turns), high + further * turns)
        listed = self._known.is_listed(orders, lines.revs)
        return Peaks(bands, orders, listed, (orders < low) | (orders > high))

    def _unexplained(self, peaks: Peaks) -> Peaks:
        lines, (bands, orders, listed, _) = self._lines, peaks
        if not len(bands):
            return peaks
        struck = self._known.explain(lines, bands, orders, self._speed.error)
        struck |= self._is_block_rate(bands, orders)
        # What a shaft does, it does alike in every turn, and that makes tones.
        struck |= listed & (self._scene.tonal_shares[bands] > MOST_REPEATED)
        peaks = peaks.only(~struck & ~self._all_tones[bands])
        if self._scene.published and len(peaks.bands):
            line = peaks.orders[lines.strength(peaks.bands, peaks.orders).argmax()]
            return peaks.only(peaks.bands == ma_slice(lines, line, self._shaft))
        return peaks

    def _is_block_rate(self, bands: Indices, orders: Real) -> Mask:
        """Whether it may be our own doing, in taking a tone out."""
        scene, reach = self._scene, REACH_BINS / self._lines.revs
        low, high = (orders - reach) * scene.speeds_hz[0], (orders + reach) * scene.speeds_hz[1]
        pulses_hz = scene.block_hz * np.arange(1, HARMONICS + 1)
        near = np.searchsorted(pulses_hz, high) > np.searchsorted(pulses_hz, low)
        tonal = scene.tonal_shares[bands] > impostors.MOST_TONAL
        return np.asarray(near & (tonal | (scene.tonal_shares[-1] > ALL_TONES)))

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
        limit = self._scene.limits.get(subject, self._scene.plain_limit)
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
        certainty = evidence / self._scene.nats_needed * (free & (overtones >= OVERTONE_NATS))

        sizes, sharp = self._sizes(subject, peaks)
        # A learned line scores next to nothing, but is still a family, and claims its sidebands.
        learned = limit.learned[bands]
        over_limit = np.maximum((sizes - learned) / (limit.by_band[bands] - learned), 0.01)
        if limit.faint < limit.plain and not self._claims.faults:
            turns = self._suspects[subject].carried_by == "shaft"
            alone = impostors.stands_alone(lines, bands, peaks.orders, self._shaft, turns)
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
            suspect = self._suspects[one.subject]
            off = abs(one.order / self._shaft / suspect.order - 1)
            at = one.order + suspect.spacing * self._shaft * np.array([0, -1, 1])
            own, *beside = lines.height(np.array(family.band), at)
            shown = min(beside) > SIDEBAND_SHARE * own
            resolved = suspect.spacing * lines.revs >= APART_BINS
            return not suspect.heard, off > usual, (0 if shown else 2) if resolved else 1, off

        best, *others = sorted(same, key=rank)
        # One with other sidebands has been told apart, but it has no claim to the line either.
        rivals = tuple(other.subject for other in others if rank(other)[:2] == rank(best)[:2])
        return replace(best, rivals=rivals)

    def _doubt(self, family: Family) -> str:
        lines, scene, band, order = self._lines, self._scene, family.band, family.order
        carrier = self._suspects[family.subject].carried_by
        # A roller strikes the two races unequally, so it has lines at half its own rate.
        if impostors.in_denser_comb(lines, band, order, 3 if carrier == "cage" else 2):
            return "a harmonic of slower knocks, as from a loose part or a gear tooth"
        if not carrier and impostors.is_waviness(lines, band, order, self._shaft):
            return "the waviness of a sound bearing"
        standing = scene.stated and not self._speed.turning
        slack = order * (STANDING_MAINS_TOLERANCE if standing else MAINS_TOLERANCE)
        slack += 0.3 / lines.revs
        low_hz, high_hz = (order - slack) * scene.speeds_hz[0], (order + slack) * scene.speeds_hz[1]
        fixed_share = 1.0 if scene.speeds_hz[1] > WIDE_SWING * scene.speeds_hz[0] else 0.5
        for hz, harmonic in scene.mains:
            if not low_hz <= harmonic * hz <= high_hz:
                continue
            fixed = scene.fixed_lines.get(harmonic * hz)
            if fixed is not None and fixed[band] < fixed_share * family.coherence:
                continue  # it is stronger against angle than against time
            unlike = impostors.unlike_mains(lines, band, order, harmonic, scene.tonal_shares[band])
            # As speed moves, one line of the mains leaves many peaks. The strongest speaks for all.
            if not unlike or harmonic * hz in self._mains_heard_hz:
                self._mains_heard_hz.add(harmonic * hz)
                return f"a harmonic of the {hz:g} Hz mains"
        return ""
