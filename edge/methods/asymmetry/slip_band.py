"""Where rotor asymmetry shows beside each supply harmonic, and how much lies there."""

import math
from dataclasses import dataclass

import numpy as np

from edge.catalogue import MECHANICAL, Catalogue, ForcingFrequency, Running
from edge.dsp.current.sidebands import ROWS, Sidebands, smoothed
from edge.dsp.signals import Mask, Real
from edge.machine import ANALOGUE_ERROR, NAMEPLATE_ERROR, SPEED_ERROR, Machine

SWEEP_HZ = 8.0  # how far a sideband may move in one record: 120 rpm on four poles
CLEAR_OF_NOISE = 8.0  # three bins of noise reach this many times their mean once in 100,000 places
UNSEEN = 1.0  # the doubt of a row that the sample rate does not reach
ONE_SIDED = 2.5  # a line with this much more power than its partner is not a modulation
SIXFOLD_POWER = 30.0  # the most by which a healthy (1 - 6s)f line may exceed its (1 - 2s)f line
# Dead time's 5th and 7th harmonics have powers as 49 to 25, and the 11th a fifth of the 5th's.
# These allow each ratio four times over, for the current loop and the stator's impedance.
DEAD_TIME_LOPSIDED = 8.0
DEAD_TIME_FALL = 20.0
# Beyond the band, lines are recorded out to these shares of the grid frequency.
REACHES = (0.1, 0.2, 0.4, 0.7)

# The places in a reading's values, each an amplitude over the fundamental's.
LEVELS = slice(0, ROWS)  # of all the lines in each row's band
FUNDAMENTAL = ROWS  # the larger of the fundamental's two rows
STRAY = ROWS + 1  # the strongest line anywhere among the higher harmonics
NEARBY = slice(ROWS + 2, ROWS + 2 + len(REACHES))  # the strongest beside the fundamental
EDGES = slice(NEARBY.stop, NEARBY.stop + 2)  # the band's distances from the harmonic, over f
BLUR = slice(EDGES.stop, EDGES.stop + ROWS)  # the root of each row's doubt
SIZE = BLUR.stop


def offset_hz(machine: Machine, shaft_hz: float) -> float:
    """-2sf: above each harmonic when the shaft is faster than synchronous, and below if slower."""
    assert machine.pole_pairs and machine.grid_hz
    return 2 * (machine.pole_pairs * shaft_hz - machine.grid_hz)


def farthest_hz(machine: Machine) -> float:
    """The largest offset in the speed range of one winding."""
    return max(abs(offset_hz(machine, hz)) for hz in machine.shaft_hz)


def possible_speeds_hz(machine: Machine, sensed_hz: list[float]) -> tuple[float, float]:
    low, high = (min(sensed_hz), max(sensed_hz)) if sensed_hz else machine.shaft_hz
    stated = NAMEPLATE_ERROR if low == high else SPEED_ERROR
    tolerance = ANALOGUE_ERROR if sensed_hz else stated
    return low * (1 - tolerance), high * (1 + tolerance)


class Rivals:
    """The catalogue's lines that may lie in the band."""

    def __init__(self, machine: Machine) -> None:
        lines = Catalogue.of(machine, "current")
        self.mechanical = lines.only(*MECHANICAL).where(_is_strong)
        converter = machine.generator == "doubly-fed"
        self.dead_time = lines.only("dead time").where(lambda line: converter)


def _is_strong(line: ForcingFrequency) -> bool:
    """With a slow shaft's harmonics, the mechanical lines would fill the band."""
    knocks = line.kind == "tooth" or (line.kind, line.part) == ("shaft", "generator")
    return line.harmonic <= (3 if knocks else 1)


@dataclass(frozen=True)
class SlipBand:
    values: Real
    common: float  # the amplitude that three higher harmonics show at one and the same offset
    paired: float  # the strongest line in the band that was left out, short of the shaft's own
    peak_hz: float  # the offset with the most evidence
    contested: bool  # a shaft, bearing or gear could put a line there too
    shows: bool  # some line of the slip stands clear in the band, so the slip is not nil
    band_hz: tuple[float, float]
    sidebands: Sidebands

    @property
    def doubt(self) -> Real:
        """For each row, the power that noise and gusts may add to its band, or hide."""
        return self.values[BLUR] ** 2


def read(
    machine: Machine,
    rivals: Rivals,
    sidebands: Sidebands,
    speeds_hz: tuple[float, float],
    *,
    less_dead_time: bool = False,
) -> SlipBand | None:
    """None if no sideband at these speeds would stand clear of its harmonic."""
    assert machine.grid_hz
    offsets_hz = sidebands.offsets_hz
    distance = np.abs(offsets_hz) / machine.grid_hz
    low_hz, high_hz = (offset_hz(machine, speed_hz) for speed_hz in speeds_hz)
    clear = np.abs(offsets_hz) >= 0.95 * sidebands.guard_hz
    band = clear & (offsets_hz >= low_hz) & (offsets_hz <= high_hz)
    if not band.any():
        return None
    lines = sidebands.lines
    peaks = smoothed(lines)
    peaks[peaks < 3 * CLEAR_OF_NOISE * sidebands.noise] = 0
    contested, paired = _mechanical(machine, rivals, sidebands, speeds_hz)
    dead_time = _dead_time(rivals, sidebands, speeds_hz)
    electrical = ~(paired | (dead_time & less_dead_time))
    lines[:2] *= electrical & ~_sixfold(peaks[:2].max(axis=0), band & electrical)
    lines[2:, distance > 0.5] = 0  # that far out, a line belongs to the next harmonic
    inside = lines[:, band]

    powers = np.zeros(SIZE)
    powers[LEVELS], powers[BLUR] = _power_and_doubt(inside, sidebands, band)
    powers[FUNDAMENTAL] = powers[:2].max()
    powers[STRAY] = peaks[2:, distance < 0.4].max()
    powers[NEARBY] = [peaks[:2, distance < reach].max() for reach in REACHES]
    values = np.sqrt(np.maximum(powers, 0))
    values[EDGES] = distance[band].min(), distance[band].max()
    third = np.sort(inside[2:] * (peaks[2:, band] > 0), axis=0)[-3]
    peak = ((inside[:2].max(axis=0) > 0) * sidebands.fundamental[band] + third).argmax()
    # Dead time's first pair stands clear while the sideband, a third as far out, is still merged.
    early = dead_time[band][peak] and abs(offsets_hz[band][peak]) < 3 * sidebands.guard_hz
    clear_line = (peaks[:2] * (lines[:2] > 0))[:, band].any() or third.any()
    return SlipBand(
        values=values,
        common=math.sqrt(np.maximum(third, 0).sum()),
        paired=math.sqrt(peaks[:2, band & paired & (distance < 0.4)].max(initial=0)),
        peak_hz=float(offsets_hz[band][peak]),
        contested=bool(contested[band][peak]),
        shows=bool(clear_line and not early),
        band_hz=(low_hz, high_hz),
        sidebands=sidebands,
    )


def _power_and_doubt(inside: Real, sidebands: Sidebands, band: Mask) -> tuple[Real, Real]:
    """For each row, in the strongest stretch of the band that one sideband could sweep."""
    noise = sidebands.noise
    step_hz = sidebands.offsets_hz[1] - sidebands.offsets_hz[0]
    bins = min(inside.shape[1], round(SWEEP_HZ / step_hz))
    totals = np.cumsum(np.pad(inside, ((0, 0), (1, 0))), axis=1)
    # The standard deviation, allowing for correlated bins and an estimated noise level.
    sigma = noise[:, 0] * math.sqrt(2 * bins + 0.02 * bins**2)
    luck = sigma * math.sqrt(math.log(inside.shape[1] / bins))  # of being the best of several
    power = (totals[:, bins:] - totals[:, :-bins]).max(axis=1) - luck
    # A skirt can hide a line up to its reach, but never more than the power that is there.
    hidden = sidebands.hidden[:, band]
    there = np.where(hidden > 0, sidebands.power[:, band] - noise, 0).sum(axis=1).clip(0)
    reach = np.sort(hidden, axis=1)[:, -(bins // 4) - 1]
    doubt = 2 * sigma + np.minimum(3 * reach, there)
    doubt[~sidebands.power.any(axis=1)] = UNSEEN
    return power, doubt


def _mechanical(
    machine: Machine, rivals: Rivals, sidebands: Sidebands, speeds_hz: tuple[float, float]
) -> tuple[Mask, Mask]:
    """Where a shaft, bearing or gear could put a line beside the fundamental, and where one has.

    Those modulate the current, so each has a partner of about its own size: on the other side
    of the fundamental or, if it has folded over 0 Hz, at the same offset from the third harmonic.
    """
    assert machine.grid_hz
    running = Running(*speeds_hz, SPEED_ERROR)
    own, third = smoothed(sidebands.fundamental), smoothed(sidebands.power[3])
    contested, found = np.zeros((2, len(own)), dtype=bool)
    for modulation_hz, partner in (
        (np.abs(sidebands.offsets_hz), own[::-1]),
        (sidebands.offsets_hz + 2 * machine.grid_hz, third),
    ):
        possible = _possible(rivals.mechanical, running, modulation_hz, sidebands.guard_hz)
        contested |= possible
        found |= possible & (own < ONE_SIDED * partner)
    # The rows mix both sides, so a line also shows opposite itself.
    return contested, found | (found[::-1] & (ONE_SIDED * own < own[::-1]))


def _dead_time(rivals: Rivals, sidebands: Sidebands, speeds_hz: tuple[float, float]) -> Mask:
    """Where a line may be one of a converter's pairs at 6k times slip, and looks it: it has a
    partner across the fundamental, and a relative twice as far out or a stronger one further in.
    A real rotor's own sideband can look so too; only the speed tells them apart.
    """
    distance_hz = np.abs(sidebands.offsets_hz)
    possible = _possible(rivals.dead_time, Running(*speeds_hz), distance_hz, sidebands.guard_hz)
    own = smoothed(smoothed(sidebands.fundamental))
    pair = np.maximum(own, own[::-1])
    paired = pair < DEAD_TIME_LOPSIDED * np.minimum(own, own[::-1])
    wide = smoothed(smoothed(pair)) / 3

    def at(times: float) -> Real:
        return np.interp(times * distance_hz, sidebands.offsets_hz, wide, right=np.inf)

    family = (DEAD_TIME_FALL * at(2) > pair) | (np.maximum(at(1 / 2), at(1 / 3)) > pair)
    # Past a slip of a sixth, a pair's lower line folds over 0 Hz; at a quarter, it lands on the
    # sideband. Its partner then lies as far from the third harmonic.
    beyond_hz = sidebands.offsets_hz + 2 * sidebands.grid_hz
    folded = _possible(rivals.dead_time, Running(*speeds_hz), beyond_hz, sidebands.guard_hz)
    folded &= own < DEAD_TIME_LOPSIDED * smoothed(smoothed(sidebands.power[3]))
    found: Mask = (possible & paired & family) | folded
    return found


def _possible(lines: Catalogue, running: Running, at_hz: Real, guard_hz: float) -> Mask:
    margin_hz = 0.4 * guard_hz  # half the width of a steady line
    low, high = lines.hertz(running).T[..., np.newaxis]
    possible: Mask = ((at_hz >= low - margin_hz) & (at_hz <= high + margin_hz)).any(axis=0)
    return possible


def _sixfold(peaks: Real, band: Mask) -> Mask:
    """Where a line is the (1 - 6s)f that every wound rotor has: thrice as far out as another."""
    middle = len(peaks) // 2
    inner = middle + np.round((np.arange(len(peaks)) - middle) / 3).astype(int)
    # A line at least as strong as its inner one. A fault's own overtones are weaker, and harmless.
    found: Mask = (peaks < SIXFOLD_POWER * (peaks * band)[inner]) & (peaks > 0)
    return found
