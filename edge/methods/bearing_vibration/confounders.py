"""What else makes lines at a bearing's orders: shafts, gears, slower knocks and the mains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.catalogue import Catalogue, ForcingFrequency
from edge.dsp.signals import Indices, Mask, Real
from edge.dsp.vibration.order_lines import CLEAR_NATS, REACH_BINS, Lines
from edge.machine import GRID_WANDER, ORDER_TOLERANCE, Machine, Shaft

# A line is one tooth of a denser comb if three quarters of the other teeth reach this share of it.
COMB_SHARE = 0.6
MOST_TEETH = 40
# The four nearest sidebands of one burst in each turn are nearly as large as their line: 0.92 of it
# on a rig with heavy imbalance and sound bearings. A measured inner race gives up to 0.83.
FLAT = 0.87
# Damage that does not go round with the shaft has smaller ones: up to 0.57 on the measured rigs.
FLAT_IF_STANDING = 0.65
SLIGHT_SHARE = 0.25  # of a line: in its third harmonic, or over the whole spectrum
# Of a line: the most that the load zone, and that an unbalanced shaft, put into a sideband.
TURNING_SIDEBAND = 0.8
STANDING_SIDEBAND = 0.5
LEAST_STEADY = 0.25  # so no line is named below a quarter of the plain limit
MOST_TONAL = 0.15
MOST_REPEATED = 0.5  # of a band's power in tones, for impacts on a whole order to be random
MOSTLY_TONES, ALL_TONES = 0.9, 0.99  # of a band's power
BLOCK_HARMONICS = 4  # of the whitener's block rate
WIDE_SWING = 1.1  # over which speed smears a line of the mains to half its height, or less
# With no sign that the shaft turns, electrical noise is the likelier cause of a line near one.
STANDING_MAINS_TOLERANCE = 0.006


def steady_shares(lines: Lines, shaft: float) -> Real:
    """Of each band's power, what is left without the noise that swells smoothly with the shaft.

    That noise is not the bearing's, and only dilutes its impacts.
    """
    once, twice, count = lines.by_band(shaft), lines.by_band(2 * shaft), lines.map.slices
    swell = 2 * (once - twice)  # a knock, unlike a swell, has a second harmonic
    # Damage that goes round with the shaft may hide the swell where it rings, but not beside that.
    swell[:count] = sliding_window_view(np.pad(swell[:count], 2), 5).max(axis=1)
    return np.clip(1 - swell, LEAST_STEADY, 1)


def harmonic_number(lines: Lines, band: int, order: float, fewest_teeth: int = 2) -> int:
    """Which harmonic the line is, if it is only one among many of something slower; else 1."""
    heights, at = lines.map.coherence[band], order * lines.revs
    # Row by row, the line is tooth 2, 3, 4... of a comb; look at those below it and the next.
    teeth = np.arange(fewest_teeth, min(math.floor(at / 4), MOST_TEETH) + 1)[:, None]
    others = np.arange(1, MOST_TEETH + 2)
    counted = (others != teeth) & (others <= teeth + 1) & (others * at / teeth < len(heights) - 1)
    bins = np.rint(counted * others * at / teeth).astype(np.intp)
    low = counted & (heights[bins] < COMB_SHARE * heights[round(at)])
    return int(teeth[4 * low.sum(axis=1) <= counted.sum(axis=1)].max(initial=1))


def is_of_a_knock(lines: Lines, order: float, shaft: float, turns: bool) -> bool:
    """Whether the line is one tooth of a flat comb at the shaft's spacing, as a knock in each turn
    makes where its strength wavers. A turning race's comb falls away from its own line.
    `turns`: the damage would go round with the shaft.
    """
    band = (lines.weights * lines.by_band(order)).argmax()
    beside = order + shaft * np.array([-2, -1, 1, 2])
    at = np.array([order, shaft + order % shaft, *beside])
    own, lowest, *others = lines.height(np.array(band), at)
    flat = FLAT if turns else FLAT_IF_STANDING
    return bool(order > 2.5 * shaft and min(lowest, np.mean(others)) >= flat * own)


def leads(lines: Lines, band: int, order: float, shaft: float) -> bool:
    """Whether the line is the first thing seen in its comb: above its sidebands and the shaft's."""
    at = np.array([order, shaft, *(order + shaft * np.array([-2, -1, 1, 2]))])
    own, *others = lines.height(np.array(band), at)
    return bool(own > max(others))


def is_waviness(lines: Lines, band: int, order: float, shaft: float) -> bool:
    """For the standing race: whether the line is smooth, keeps to one resonance, and comes and
    goes with the shaft. A pit in the load zone is struck sharply, and in every turn alike.
    """
    own, third, *sidebands = lines.height(
        np.array(band), np.array([order, 3 * order, order - shaft, order - 2 * shaft])
    )
    whole = lines.height(np.array(-1), np.array(order))
    return bool(max(third, whole) < SLIGHT_SHARE * own and min(sidebands) >= COMB_SHARE * own)


def stands_alone(
    lines: Lines, bands: Indices, orders: Real, shaft: float, turns: bool
) -> NDArray[np.bool_]:
    """Whether each line is clear of its neighbours at the shaft's spacing, as one that is not
    itself a sideband would be. `turns`: the damage goes round with the shaft.
    """
    beside = lines.height(bands[:, None], orders[:, None] + shaft * np.array([-2, -1, 1, 2]))
    share = TURNING_SIDEBAND if turns else STANDING_SIDEBAND
    return np.asarray(beside.max(axis=1) < share * lines.height(bands, orders))


def unlike_mains(
    lines: Lines, band: int, order: float, harmonic: int, tonal_share: float, spacing: float = 0.0
) -> bool:
    """A true fault can fall on a harmonic of the mains too (Ma's lay at 100.6 Hz). It is known by
    being sharp, by ringing at random rather than in tones, and by having no other harmonic of the
    mains for company. Its own sidebands, at `spacing`, are no such company.
    """
    own, nats = lines.comb(band, order * np.arange(1, 4))
    sharp = nats[2] > CLEAR_NATS and own[2] > 0.25 * own[0]
    others = np.array([k for k in range(1, harmonic + 3) if k % harmonic])
    at = others * order / harmonic
    if spacing:  # as on a shaft that turns at about the mains' frequency
        apart = np.abs((at - order + spacing / 2) % spacing - spacing / 2)
        at = at[apart > ORDER_TOLERANCE * np.abs(at - order)]
    beside, nats = lines.comb(band, at)
    alone = not np.any((nats > CLEAR_NATS) & (beside > 0.2 * own[0]))
    return bool(sharp and alone and tonal_share < MOST_TONAL)


# These lines may be sharp and stand alone, as a bearing's do. A planet's tooth strikes twice in a
# turn. Blades pass smoothly, so sharp impacts at their rate are something else.
CERTAIN_HARMONICS = {"shaft": 1, "tooth": 2, "mesh": 3, "blades": 0}
APART_BINS = 5  # a strong line's skirts reach nearly this far
# An envelope is never negative, so no sideband is stronger than its line. This allows for noise.
LINE_OVER_SIDEBAND = 1.3
TWIN_SHARE = 0.4  # sidebands come in pairs; on the measured rigs the lesser has this much


@dataclass(frozen=True)
class KnownLines:
    """All in orders of the map's shaft, and in rising order."""

    certain: Real  # the lowest lines of shafts and gears, which are never a bearing's
    listed: Real  # those and their higher harmonics
    rates: Real  # at which something turns or meshes, and so may make a comb of any length
    turns: Real  # the speeds of shafts and cages, at which anything may be modulated
    swells: Real  # the speeds of the shafts that a sound machine shows: all but the planets
    names: tuple[str, ...]  # of the certain ones

    @classmethod
    def of(cls, machine: Machine, shaft: Shaft, top_order: float) -> "KnownLines":
        lines = Catalogue.of(machine, "vibration").only("shaft", "blades", "tooth", "mesh").lines
        lines = tuple(sorted(lines, key=lambda line: line.order))

        def orders(some: list[ForcingFrequency]) -> Real:
            return np.array([line.order / shaft.ratio for line in some])

        certain = [line for line in lines if line.harmonic <= CERTAIN_HARMONICS[line.kind]]
        firsts = [line for line in lines if line.harmonic == 1]
        rates = np.unique(orders(firsts).round(9))
        turns = [line for line in firsts if line.kind == "shaft"]
        cages = [bearing.orders.cage * bearing.shaft.ratio for bearing in machine.bearings]
        planets = {gear.planet.name for gear in machine.gears if gear.planet}
        return cls(
            certain=orders(certain),
            listed=np.sort([*orders(list(lines)), *np.arange(1.0, top_order)]),
            rates=rates[rates < top_order / 2],
            turns=np.unique([*orders(turns), *np.divide(cages, shaft.ratio)]),
            swells=orders([line for line in turns if line.part not in planets]).round(9),
            names=tuple(line.name for line in certain),
        )

    def at_speed(self, factor: float) -> "KnownLines":
        certain, listed, rates = factor * self.certain, factor * self.listed, factor * self.rates
        return KnownLines(certain, listed, rates, factor * self.turns, self.swells, self.names)

    def hiding(self, order: float, revs: int) -> str:
        """The line that a fault at this order could not be told from, if any."""
        nearest = int(np.abs(self.certain - order).argmin())
        return self.names[nearest] * bool(abs(self.certain[nearest] - order) * revs < REACH_BINS)

    def is_listed(self, orders: Real, revs: int) -> Mask:
        return _near(self.listed, orders, REACH_BINS / revs)

    def explain(self, lines: Lines, bands: Indices, orders: Real, error: float) -> Mask:
        """Which of these peaks a shaft or a gear makes. The speed may be off by the share `error`.

        A slow shaft has a harmonic in every bin, so a place proves nothing by itself. But its
        harmonics are a comb, and a tooth of a comb has neighbours of its own size.
        """
        revs, rows, at = lines.revs, bands[:, None], orders[:, None]
        own = lines.height(rows, at)
        reach = REACH_BINS / revs + error * orders
        on_comb = np.abs(at - self.rates * np.rint(at / self.rates)) < reach[:, None]
        step = self.rates * np.ceil(APART_BINS / revs / self.rates)
        beside = np.minimum(lines.height(rows, at - step), lines.height(rows, at + step))
        tooth = on_comb & (beside >= COMB_SHARE * own)
        offsets = np.outer(self.turns[self.turns * revs >= APART_BINS], (-2, -1, 1, 2)).ravel()
        sideband = lines.height(rows, at + offsets) > LINE_OVER_SIDEBAND * own
        sideband &= lines.height(rows, at + 2 * offsets) > TWIN_SHARE * own
        return np.asarray(_near(self.certain, orders, reach) | tooth.any(1) | sideband.any(1))


@dataclass(frozen=True)
class Conditions:
    """How a map was gathered. Orders and speeds are of the map's shaft."""

    stated: bool  # the speed is not measured, so the machine may even stand
    speeds_hz: tuple[float, float]  # the lowest and highest in use
    known: KnownLines
    mains: Sequence[tuple[float, int]]  # (mains frequency, harmonic)
    fixed_lines: Mapping[float, Real]  # coherence by band at mains harmonics, if speed is measured
    tonal_shares: Real  # of each band's power
    block_hz: float  # the whitener's

    def tonal_bands(self, lines: Lines, share: float) -> Mask:
        """Round very loud tones their skirts are left, and beat. Impacts fill other bands too,
        unless they are so regular that they make tones of everything.
        """
        tonal = self.tonal_shares > share
        return np.asarray(tonal & (tonal[: lines.map.slices].mean() < 0.5))

    def is_block_rate(self, lines: Lines, bands: Indices, orders: Real) -> Mask:
        """Whether it may be our own doing, in taking a tone out."""
        reach = REACH_BINS / lines.revs
        low, high = (orders - reach) * self.speeds_hz[0], (orders + reach) * self.speeds_hz[1]
        pulses_hz = self.block_hz * np.arange(1, BLOCK_HARMONICS + 1)
        near = np.searchsorted(pulses_hz, high) > np.searchsorted(pulses_hz, low)
        tonal = self.tonal_shares[bands] > MOST_TONAL
        return np.asarray(near & (tonal | (self.tonal_shares[-1] > ALL_TONES)))

    def mains_at(
        self, lines: Lines, band: int, order: float, turning: bool
    ) -> list[tuple[float, int]]:
        """Those of `mains` that this line may be. `turning`: a shaft shows in the map."""
        slack = order * (STANDING_MAINS_TOLERANCE if self.stated and not turning else GRID_WANDER)
        slack += 0.3 / lines.revs
        low_hz, high_hz = (order - slack) * self.speeds_hz[0], (order + slack) * self.speeds_hz[1]
        # A line that is stronger against angle than against time follows the shaft.
        least = lines.in_band(band, order)
        least *= 1.0 if self.speeds_hz[1] > WIDE_SWING * self.speeds_hz[0] else 0.5
        return [
            (hz, harmonic)
            for hz, harmonic in self.mains
            if low_hz <= harmonic * hz <= high_hz
            and ((fixed := self.fixed_lines.get(harmonic * hz)) is None or fixed[band] >= least)
        ]


def _near(rising: Real, orders: Real, reach: float | Real) -> Mask:
    below, above = np.searchsorted(rising, [orders - reach, orders + reach])
    return np.asarray(above > below)
