"""The catalogue's lines, as they bear on a coherence map of one shaft."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.catalogue import Catalogue, ForcingFrequency
from edge.dsp.signals import Real
from edge.machine import Machine, Shaft
from edge.methods.vibration.impostors import COMB_SHARE
from edge.methods.vibration.lines import REACH_BINS, Indices, Lines

Mask = NDArray[np.bool_]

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


def _near(rising: Real, orders: Real, reach: float | Real) -> Mask:
    below, above = np.searchsorted(rising, [orders - reach, orders + reach])
    return np.asarray(above > below)
