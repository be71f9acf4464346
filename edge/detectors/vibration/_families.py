"""Finds the families of lines that bearing faults make, and gives every line one cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.detectors.vibration import _impostors as impostors
from edge.detectors.vibration._lines import Indices, Lines
from edge.dsp.signals import Real
from edge.findings import Subject
from edge.machine import ORDER_TOLERANCE, Bearing

HARMONICS = 4
STATED_SPEED_ERROR = 0.02  # nameplates and logbooks are this far off
# A train of impacts has a second harmonic; two tones that beat, or a smooth swell, do not.
OVERTONE_NATS = 11.0
SUSPICION_SCORE = 0.5
# Waviness sings in one narrow band, and damage in many. So coherence counts for more in a band
# wider than one resonance: nearly by the root of its width, and up to a point.
RESONANCE_HZ = 800.0
WIDTH_POWER = 0.4
MOST_WEIGHT = 2.5
# Beside a fault in the same band, a family this much weaker may be only its by-product.
BY_PRODUCT = 1 / 3
ALL_TONES = 0.99  # of a band's power
MAINS_TOLERANCE = 0.002  # grids keep within 0.1 Hz
# With no sign that the shaft turns, electrical noise is the likelier cause of a line near one.
STANDING_MAINS_TOLERANCE = 0.006


@dataclass(frozen=True)
class Scene:
    """What is known besides the map. Orders and speeds are of the bearings' own shaft."""

    bearings: Sequence[Bearing]
    stated: bool  # the speed is not measured, so the machine may even stand
    speed_error: float  # how far off the speed in use may be, as a share
    speeds_hz: tuple[float, float]  # the lowest and highest in use
    other_orders: Real  # of the other shafts and the gears
    mains_hz: tuple[float, ...]
    fixed_lines: Mapping[float, Real]  # coherence by band at mains harmonics, if speed is measured
    tonal_shares: Real  # of each band's power
    block_hz: float  # the whitener's
    nats_needed: float
    limits: Mapping[Subject, float]  # the coherence that merits a warning
    published: bool = False  # use Ma's carrier slice, not the band with the best evidence


@dataclass(frozen=True)
class Family:
    subject: Subject
    band: int
    order: float  # on the map's own axis, which is off by `Reading.speed_factor`
    coherence: float
    score: float
    doubt: str = ""  # what else it may be, if that is too likely for a finding
    rivals: tuple[Subject, ...] = ()  # other bearings' faults that would give the same lines


@dataclass(frozen=True)
class Reading:
    lines: Lines
    speed_factor: float  # true speed over the speed in use
    turning: bool  # the shaft itself shows in the map
    families: list[Family]
    levels: dict[Subject, float]  # the highest weighted coherence near each order, fault or not


def top_order(bearings: Sequence[Bearing]) -> float:
    highest = max(order for bearing in bearings for order in bearing.orders.by_fault().values())
    return HARMONICS * highest * (1 + ORDER_TOLERANCE + STATED_SPEED_ERROR)


def read(lines: Lines, scene: Scene) -> Reading:
    return _Search(lines, scene).run()


def ma_slice(lines: Lines, order: float, shaft_order: float) -> int:
    """Ma et al. (2017): the carrier at which the fault line is largest against the shaft line."""
    bands = np.arange(lines.map.slices)
    fault, shaft = (
        lines.power[bands, lines.bins_near(bands, np.full(len(bands), at))]
        for at in (order, shaft_order)
    )
    return int(np.argmax(fault / (shaft + 1e-12)))


class _Search:
    """Takes the strongest family, strikes out all that it explains, and looks again."""

    def __init__(self, lines: Lines, scene: Scene) -> None:
        self._lines = lines
        self._scene = scene
        self._bearings = {bearing.name: bearing for bearing in scene.bearings}
        self._nominal = {
            Subject(fault, bearing.name): order
            for bearing in scene.bearings
            for fault, order in bearing.orders.by_fault().items()
        }
        # The shaft's own line is safe to look for further afield than a fault's.
        error = max(1.75 * scene.speed_error, 0.5 / lines.revs)
        lowest_fault = min(bearing.orders.outer for bearing in scene.bearings)
        shaft, sure = impostors.shaft_order(lines, error, lowest_fault) or (1.0, False)
        self._turning = sure
        self._shaft = shaft if scene.speed_error else 1.0
        # The true speed over that in use lies between these.
        self._slowest = self._shaft if sure else min(self._shaft, 1 - scene.speed_error)
        self._fastest = self._shaft if sure else max(self._shaft, 1 + scene.speed_error)
        # Round very loud tones their skirts are left, and beat. Impacts fill other bands too,
        # unless they are so regular that they make tones of everything.
        self._all_tones = scene.tonal_shares > ALL_TONES
        self._all_tones &= self._all_tones[: lines.map.slices].mean() < 0.5
        # For each band and bin, the strongest line that something already found could put there.
        self._explained = np.zeros(lines.power.shape, "f4")
        self._strongest = np.zeros(len(lines.power))
        whole = np.arange(1, lines.top_order)
        self._known = self._shaft * np.sort(np.concatenate([whole, scene.other_orders]))

    def run(self) -> Reading:
        lines = self._lines
        peaks = {subject: self._peaks(subject) for subject in self._nominal}
        levels = {
            subject: float(self._weighted(subject, *found).max(initial=0))
            for subject, found in peaks.items()
        }
        families: list[Family] = []
        while found := [f for s, p in peaks.items() if len(p[0]) and (f := self._best(s, *p))]:
            if max(family.score for family in found) < SUSPICION_SCORE:
                families += found
                break
            family = self._nearest_bearing(max(found, key=self._precedence), found)
            family = replace(family, doubt=self._doubt(family))
            families.append(family)
            if not family.doubt:
                self._explain(family)
            for subject in (family.subject, *family.rivals):
                bands, orders = peaks.pop(subject)
                if family.doubt:  # a true fault may lie beside it
                    beside = np.abs(orders - family.order) > 1.5 / lines.revs
                    peaks[subject] = bands[beside], orders[beside]
        families.sort(key=lambda f: (f.score < 1 or bool(f.doubt), -f.score))
        return Reading(lines, self._shaft, self._turning, families, levels)

    def _peaks(self, subject: Subject) -> tuple[Indices, Real]:
        order, slack = self._nominal[subject], 0.25 / self._lines.revs
        bands, orders = self._lines.peaks(
            order * self._slowest * (1 - ORDER_TOLERANCE) - slack,
            order * self._fastest * (1 + ORDER_TOLERANCE) + slack,
        )
        free = ~self._is_known(orders) & ~self._all_tones[bands]
        free &= ~self._is_block_rate(bands, orders)
        bands, orders = bands[free], orders[free]
        if self._scene.published and len(bands):
            line = orders[self._lines.strength(bands, orders).argmax()]
            chosen = bands == ma_slice(self._lines, line, self._shaft)
            return bands[chosen], orders[chosen]
        return bands, orders

    def _is_known(self, orders: Real) -> np.typing.NDArray[np.bool_]:
        """Whether a shaft or a gear makes a line there."""
        reach = 0.75 / self._lines.revs
        below, above = np.searchsorted(self._known, [orders - reach, orders + reach])
        return np.asarray(above > below)

    def _is_block_rate(self, bands: Indices, orders: Real) -> np.typing.NDArray[np.bool_]:
        """Whether it may be our own doing, in taking a tone out."""
        scene, reach = self._scene, 0.75 / self._lines.revs
        low, high = (orders - reach) * scene.speeds_hz[0], (orders + reach) * scene.speeds_hz[1]
        pulses_hz = scene.block_hz * np.arange(1, HARMONICS + 1)
        near = np.searchsorted(pulses_hz, high) > np.searchsorted(pulses_hz, low)
        tonal = scene.tonal_shares[bands] > impostors.MOST_TONAL
        return np.asarray(near & (tonal | (scene.tonal_shares[-1] > ALL_TONES)))

    def _best(self, subject: Subject, bands: Indices, orders: Real) -> Family | None:
        lines = self._lines
        rows, harmonics = bands[:, None], orders[:, None] * np.arange(1, HARMONICS + 1)
        bins = lines.bins_near(rows, harmonics)
        taken = self._explained[rows, bins] >= lines.map.coherence[rows, bins]
        taken |= self._is_known(harmonics) | (harmonics > lines.top_order)
        ratios = np.where(taken, 1.0, lines.ratio[rows, bins])
        nats = lines.nats(ratios)
        overtones = np.maximum(nats[:, 1:].max(axis=1), lines.nats(ratios[:, 1:].mean(axis=1), 3))
        evidence = np.maximum(nats.max(axis=1), lines.nats(ratios.mean(axis=1), HARMONICS))
        over_limit = self._weighted(subject, bands, orders) / self._scene.limits[subject]
        scores = np.minimum(over_limit, evidence / self._scene.nats_needed)
        scores[taken[:, 0] | (overtones < OVERTONE_NATS)] = 0
        best = int(scores.argmax())
        if not scores[best]:
            return None
        band, order = int(bands[best]), float(orders[best])
        coherence = float(lines.strength(bands, orders)[best])
        return Family(subject, band, order, coherence, float(scores[best]))

    def _weighted(self, subject: Subject, bands: Indices, orders: Real) -> Real:
        widths = np.diff(self._lines.map.bands_hz[bands])[:, 0] / RESONANCE_HZ
        # A sound cage modulates every band at once.
        most = 1.0 if subject.fault == "bearing_cage" else MOST_WEIGHT
        weighted: Real = np.clip(widths**WIDTH_POWER, 1, most)
        weighted *= self._lines.strength(bands, orders)
        return weighted

    @staticmethod
    def _precedence(family: Family) -> tuple[bool, float]:
        """No sideband is stronger than its line; the cage comes last."""
        return family.subject.fault != "bearing_cage" and family.score >= 1, family.score

    def _nearest_bearing(self, family: Family, found: list[Family]) -> Family:
        same = [f for f in found if abs(f.order - family.order) * self._lines.revs < 1]
        same.sort(key=lambda f: abs(family.order / self._shaft / self._nominal[f.subject] - 1))
        return replace(same[0], rivals=tuple(other.subject for other in same[1:]))

    def _doubt(self, family: Family) -> str:
        # Any other damage brings cage lines with it.
        share = 2.0 if family.subject.fault == "bearing_cage" else BY_PRODUCT
        if family.coherence < share * self._strongest[family.band]:
            return "a by-product of a stronger fault"
        lines, scene, band, order = self._lines, self._scene, family.band, family.order
        # A roller strikes the two races unequally, so it has lines at half its own rate.
        fewest_teeth = 3 if family.subject.fault == "bearing_roller" else 2
        if impostors.in_denser_comb(lines, band, order, fewest_teeth):
            return "a harmonic of slower knocks, as from a loose part or a gear tooth"
        standing = scene.stated and not self._turning
        slack = order * (STANDING_MAINS_TOLERANCE if standing else MAINS_TOLERANCE)
        slack += 0.3 / lines.revs
        low_hz, high_hz = (order - slack) * scene.speeds_hz[0], (order + slack) * scene.speeds_hz[1]
        for hz, harmonic in impostors.mains_harmonics(low_hz, high_hz, scene.mains_hz):
            fixed = scene.fixed_lines.get(harmonic * hz)
            if fixed is not None and fixed[band] < family.coherence / 2:
                continue  # it is far stronger against angle than against time
            if not impostors.unlike_mains(lines, band, order, harmonic, scene.tonal_shares[band]):
                return f"a harmonic of the {hz:g} Hz mains"
        return ""

    def _explain(self, family: Family) -> None:
        """Harmonics, each with sidebands of the shaft and of the cage."""
        lines, (fault, name) = self._lines, family.subject
        cage = self._bearings[name].orders.cage * family.order / self._nominal[family.subject]
        sidebands = np.outer([self._shaft, cage], np.arange(-3.0, 4.0)).ravel()
        if fault == "bearing_inner":  # a narrow load zone makes many
            sidebands = self._shaft * np.arange(-6.0, 7.0)
        harmonics = np.arange(lines.top_order / family.order + 1) * family.order
        orders = np.abs(np.add.outer(harmonics, sidebands)).ravel()
        bins = np.add.outer(np.rint(orders * lines.revs).astype(np.intp), (-1, 0, 1)).ravel()
        bins = bins[(bins >= 0) & (bins < lines.power.shape[1])]
        bands = np.arange(len(lines.power))
        strengths = lines.strength(bands, np.full(len(bands), family.order))
        self._explained[:, bins] = np.maximum(self._explained[:, bins], strengths[:, None])
        if family.score >= 1:
            self._strongest = np.maximum(self._strongest, strengths)
