"""Checks a stated or measured speed against the line that the shaft itself puts into vibration.

Every shaft is a little out of balance. Where no such line shows at the claimed speed, and one
stands out elsewhere, the claim is doubted. Where none shows at all, nothing is said.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.catalogue import Catalogue, Running
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.quality import usable
from edge.dsp.signals import Mask, Real, Reference, Rotation, Sensed, Speed
from edge.dsp.spectra import hann, hann_offset, row_medians
from edge.dsp.speed.rotation import within_range
from edge.machine import (
    GENERATOR,
    GRID_WANDER,
    ORDER_TOLERANCE,
    SLOWEST_SHAFT_LINE_HZ,
    SPEED_ERROR,
    Machine,
)

REVS, FEWEST_REVS = 96, 48  # in a look; and in one that the signal's end cuts short
POINTS_PER_REV = 64
# The samples are made this much denser before straight lines join them. That leaves false lines,
# but under this share of the strongest.
DENSER, FALSE_LINES = 8, 1e-3
TOP_ORDER = 7.0
# The true speed over the claimed one: a nameplate or a clock is out by a little, and a count of
# pulses or poles by up to a factor of two.
NEAR, FAR = (0.9, 1.1), (0.45, 2.2)
# Heights over the median of the neighbouring bins. A bin of noise passes the first about once in
# 60,000 tries; the real turbine's shaft gives 19 to 20 dB in three seconds.
SEEN_DB, SURE_DB = 12.0, 17.0
NEIGHBOURS = 0.4  # in orders, each side
ALONE_DB = 6.0  # over any other line; the harmonics of a measured belt differ by up to 3
REST_S = 60.0
VAIN_LOOKS = 30  # that show no shaft, before a doubt is dropped: it must not blind for good


def objection(machine: Machine, claimed_hz: float, seen_hz: float, witness: str, also: str) -> str:
    """`also` is what the witness depends on."""
    name, keys = "speed_rpm", "speed_rpm"
    for row in machine.rows("speed"):
        channel = machine.channels[row]
        name = channel.name
        keys = f"its {'pulses_per_rev' if channel.pulses_per_rev else 'scale'}, its shaft"
    return (
        f"{name} gives {60 * claimed_hz:.0f} rpm, but {witness} shows {60 * seen_hz:.0f} rpm; "
        f"check {keys} and {also}"
    )


class ShaftChecked:
    """A speed that the shaft's line contradicts is corrected by it, so that damage can be named.
    One line is too little to call a part sound by, so the rotation stays in doubt.
    """

    def __init__(
        self, machine: Machine, rate_hz: float, claimed: Reference, own: Machine | None = None
    ) -> None:
        """`own` has the channels of this source, if there are several."""
        self.margin_s = claimed.margin_s
        self._machine, self._rate_hz, self._claimed = machine, rate_hz, claimed
        self._rows = machine.rows_near_shaft((own or machine).channels)
        self._decimator = Decimator(factor_for(rate_hz, TOP_ORDER * machine.shaft_hz[1]))
        lines = Catalogue.of(machine, "vibration").without("sideband")
        self._mains = lines.where(lambda line: not line.locked)
        self._others = lines.where(lambda line: (line.kind, line.part) != ("shaft", GENERATOR.name))
        self._pieces: list[Real] = []  # each row's samples, and last the revolutions at each
        self._speeds_hz: list[float] = []
        self._revs = 0.0
        self._due_s, self._vain_looks = -math.inf, 0
        self._factor, self._doubt = 1.0, ""

    def follow(self, sensed: Sensed) -> Speed:
        speed, doubted = self._claimed.follow(sensed), bool(self._doubt)
        rotation = speed.rotation
        if sensed.window.first or speed.changed or not rotation:
            self._start_look(-math.inf)
        if not (rotation and self._rows and rotation.speed_hz >= SLOWEST_SHAFT_LINE_HZ):
            return speed
        if sensed.start_s >= self._due_s:
            self._gather(sensed, rotation)
            if self._revs >= (FEWEST_REVS if sensed.window.last else REVS):
                self._look(rotation.error)
                self._start_look(sensed.end_s + REST_S * (not self._doubt))
        if self._doubt:
            error = max(rotation.error, SPEED_ERROR)
            shown = Rotation(rotation.times_s, self._factor * rotation.revs, error)
            rotation = shown if within_range(shown, self._machine) else rotation
            rotation = replace(rotation, doubt=self._doubt)
        changed = speed.changed or doubted != bool(self._doubt)
        return replace(speed, rotation=rotation, doubt=speed.doubt or self._doubt, changed=changed)

    def _start_look(self, due_s: float) -> None:
        self._pieces, self._speeds_hz, self._revs, self._due_s = [], [], 0.0, due_s
        self._decimator.reset()

    def _gather(self, sensed: Sensed, rotation: Rotation) -> None:
        samples = self._decimator.feed(
            usable(sensed.window.samples[self._rows, sensed.window.core])
        )
        # The filter's delay is a small part of a turn, and is left in.
        step_s = self._decimator.factor / self._rate_hz
        times_s = sensed.end_s - step_s * np.arange(samples.shape[1])[::-1]
        turned = np.interp([sensed.start_s, *times_s], rotation.times_s, rotation.revs)
        self._pieces.append(np.vstack([samples, self._revs + turned[1:] - turned[0]]))
        self._revs += float(turned[-1] - turned[0])
        self._speeds_hz.append(rotation.speed_hz)

    def _look(self, error: float) -> None:
        orders, heights_db = _lines(_by_angle(np.hstack(self._pieces)))
        running = Running(min(self._speeds_hz), max(self._speeds_hz), error + GRID_WANDER)
        reach = 1 / self._revs  # one bin

        def among(lines: Catalogue) -> Mask:
            low, high = lines.orders(GENERATOR, running).T[..., np.newaxis]
            return np.asarray(((low - reach <= orders) & (orders <= high + reach)).any(axis=0))

        factor: float | None = 1.0
        if not np.any(np.abs(orders - 1) <= ORDER_TOLERANCE + error):
            turning = ~among(self._mains)
            factor = _rival(
                orders[turning], heights_db[turning], among(self._others)[turning], reach
            )
        self._vain_looks = 0 if factor else self._vain_looks + 1
        if factor == 1 or self._vain_looks >= VAIN_LOOKS:
            self._doubt = ""
        elif factor:
            hz, witness = float(np.mean(self._speeds_hz)), "the shaft's own line in vibration"
            self._factor = factor
            self._doubt = self._doubt or objection(
                self._machine, hz, factor * hz, witness, "the sample rate"
            )


def _by_angle(gathered: Real) -> Real:
    """Each row at even steps of angle, about its mean and tapered. The last has the revolutions."""
    rows, revs, count = gathered[:-1], gathered[-1], gathered.shape[1]
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * hann(count)
    dense = np.fft.irfft(np.fft.rfft(tapered), DENSER * count)
    places = np.interp(np.arange(revs[0], revs[-1], 1 / POINTS_PER_REV), revs, np.arange(count))
    return np.array([np.interp(DENSER * places, np.arange(len(row)), row) for row in dense])


def _lines(by_angle: Real) -> tuple[Real, Real]:
    """The order and the height of each line that any row shows."""
    revs, size = by_angle.shape[1] / POINTS_PER_REV, np.abs(np.fft.rfft(by_angle))
    side = round(NEIGHBOURS * revs)
    around = sliding_window_view(size[:, : round(TOP_ORDER * revs) + side], 2 * side + 1, axis=1)
    floor = np.maximum(row_medians(around), FALSE_LINES * size.max(axis=1, keepdims=True))
    heights_db = 20 * np.log10((around[..., side] + 1e-100) / (floor + 1e-100))
    is_top = around[..., side] == around[..., side - 2 : side + 3].max(axis=-1)
    rows, bins = np.nonzero(is_top & (heights_db >= SEEN_DB))
    offsets = hann_offset(*(around[rows, bins, side + k] for k in (-1, 0, 1)))
    return (bins + side + offsets) / revs, heights_db[rows, bins]


def _rival(orders: Real, heights_db: Real, explained: Mask, reach: float) -> float | None:
    """The order of the line that is the shaft's instead, if any."""
    rivals = (FAR[0] <= orders) & (orders <= FAR[1]) & ~explained

    def harmonics(order: float) -> Real:
        """Which harmonic of it each line is, or 0."""
        k = np.rint(orders / order)
        return np.asarray(k * (np.abs(orders - k * order) <= reach * (1 + k / 4)))

    for factor in np.sort(orders[rivals & (heights_db >= SURE_DB)]).tolist():
        own, near = harmonics(factor), NEAR[0] <= factor <= NEAR[1]
        # Its first line may be faint while others show the claimed speed. One of them may be
        # chance, but is enough against so large an error as a wrong count.
        claimed = harmonics(factor / 2 if abs(factor / 2 - 1) < ORDER_TOLERANCE else 1.0)
        if len(set(claimed[own == 0]) - {0}) > near:
            return None
        others_db = heights_db[rivals & (own == 0)].max(initial=0)
        alone = heights_db[own == 1].max() >= others_db + ALONE_DB
        if alone and (near or np.isin(own, (2, 3)).any()):
            return float(factor)
    return None
