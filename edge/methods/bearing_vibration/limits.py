"""How large a bearing's line must be to merit a warning, and what a baseline changes in that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Point, Spec
from edge.dsp.signals import Real
from edge.dsp.vibration.cyclic import BAND_WIDTHS, Layout
from edge.findings import Subject
from edge.machine import Bearing
from edge.methods.base import Setup
from edge.methods.bearing_vibration.families import LineLimit, MapReading

# Whitened bearings have lines too, from the waviness of their races, so chance alone is no limit.
# With nothing learned, impacts must carry over a quarter of the power at some resonance.
COHERENCE_LIMIT = 0.27
CAGE_LIMIT = 0.35  # rollers of unequal size swell and fade at the cage's rate in any bearing
LEAST_SHARE = 1 / 3  # of those limits, to which a baseline may lower them
GROWTH = 1.6  # over the highest line that was learned anywhere, for a limit below those
# In its own band a learned line may double, as sound ones do from hour to hour. But coherence
# ends at 1, so a strong one may gain only this much.
MOST_GAIN = 0.2
OLD_GROWTH = 1.25  # for a baseline that holds no bands, and so lifts them all
GROWN = 2.5**2  # in power: the step by which levels are noticed
FEATURES = 1  # raise it when a change to the analysis makes old baselines wrong
# Lines are learned by fixed zones of carrier frequency, since the bands follow the configuration.
ZONES_HZ = (1000, 2000, 3000, 4000, 5000, 6000, 7000, 8000, 9000, 10_000, 12_500, 16_000, 20_000)
_SHAPE = (len(BAND_WIDTHS) + 1, len(ZONES_HZ) + 1)


class UsualLines(NamedTuple):
    limits: dict[Subject, LineLimit]
    learned: bool
    power: float | None  # of the noise between the tones, over the whole spectrum
    grown: bool  # the present power is far above that


class Limits:
    """For the bearings of one shaft, as one sensor hears them."""

    def __init__(
        self, setup: Setup, channel: str, bearings: Sequence[Bearing], layout: Layout
    ) -> None:
        self._subjects = [Subject(f, b.name) for b in bearings for f in b.orders.by_fault()]
        self._top = math.log(setup.rate_hz)
        orders = [[b.name, *b.orders.by_fault().values()] for b in bearings]
        name, count = f"bearing_vibration {channel} {bearings[0].shaft.name}", len(self._subjects)

        def spec(name: str, size: int, tolerance: float | tuple[float, ...]) -> Spec:
            return Spec(
                name,
                size,
                tuple(bearings[0].orders.by_fault()),
                (FEATURES, setup.options.vibration.method == "published", orders),
                enough=12,
                speed_radius=0.1,
                tolerance=tolerance,
                parts=tuple(bearing.name for bearing in bearings),
                sensors=(channel,),
            )

        self._highest = setup.baselines.get(spec(name, count, LEAST_SHARE * COHERENCE_LIMIT / 2))
        size = count * math.prod(_SHAPE)
        tolerance = (*[COHERENCE_LIMIT / 2] * size, math.log(GROWN), 10.0)
        self._by_band = setup.baselines.get(spec(f"{name} by band", size + 2, tolerance))
        self.vouched = self._highest.vouched

        none = np.zeros(len(layout.bands_hz))
        self.plain = LineLimit(COHERENCE_LIMIT, none, none + COHERENCE_LIMIT, COHERENCE_LIMIT)
        low_hz, high_hz = layout.bands_hz.T
        widths = np.rint((high_hz - low_hz) * layout.window / layout.rate_hz)
        kinds = np.searchsorted(BAND_WIDTHS, widths)
        first, middle, last = np.searchsorted(ZONES_HZ, [low_hz, (low_hz + high_hz) / 2, high_hz])
        kinds[-1], middle[-1] = len(BAND_WIDTHS), first[-1]  # the whole spectrum
        self._homes = kinds * _SHAPE[1] + middle
        kind, zone = np.indices(_SHAPE).reshape(2, 1, -1)
        self._spans = (kind == kinds[:, None]) & (zone >= first[:, None]) & (zone <= last[:, None])

    def at(self, point: Point, power: float) -> UsualLines:
        highest, by_band = self._highest.at(point), self._by_band.at(point)
        usual_power = None
        if by_band and self._top < by_band.high[-1] + 0.05:  # a faster rate lets in more
            usual_power = math.exp(by_band.mean[-2])
        grown = bool(by_band and usual_power and power > GROWN * math.exp(by_band.high[-2]))
        limits = {}
        for index, subject in enumerate(self._subjects):
            plain = faint = CAGE_LIMIT if subject.fault == "bearing_cage" else COHERENCE_LIMIT
            learned = lifted = np.zeros(len(self._homes))
            if highest:
                spread = highest.mean[index] + highest.margin(6, floor=0.005)[index]
                faint = max(GROWTH * highest.high[index], spread, LEAST_SHARE * plain)
                learned = learned + highest.high[index]
                lifted = OLD_GROWTH * learned
            if by_band:
                zones = by_band.high[:-2].reshape(len(self._subjects), -1)[index]
                learned = (self._spans * zones).max(axis=1)
                lifted = learned + np.minimum(learned, MOST_GAIN)
            # A faint line is early damage. It cannot be why everything has grown so much.
            faint = plain if grown or lifted.max() > plain else min(faint, plain)
            limits[subject] = LineLimit(plain, learned, np.maximum(lifted, plain), float(faint))
        return UsualLines(limits, bool(highest or by_band), usual_power, grown)

    def offer(self, point: Point, reading: MapReading, power: float, doubtful: bool) -> None:
        self._highest.offer(point, [reading.levels[s] for s in self._subjects], doubtful=doubtful)
        zones: Real = np.zeros((len(self._subjects), math.prod(_SHAPE)))
        for row, subject in zip(zones, self._subjects, strict=True):
            np.maximum.at(row, self._homes, reading.sizes[subject])
        values = np.append(zones, [math.log(power + 1e-100), self._top])
        self._by_band.offer(point, values, doubtful=doubtful)
