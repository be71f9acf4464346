"""Whether a signal comes from a machine at all.

A sensor's own noise is steady, has no resonances, and has no tones but the mains'. A machine
breaks at least one of those rules.
"""

import math
from collections.abc import Sequence

import numpy as np

from edge.catalogue import Catalogue
from edge.dsp.signals import Real
from edge.dsp.spectra import hann
from edge.dsp.vibration.levels import GROUP_BINS, Spectrum
from edge.machine import GRID_WANDER, Machine

NOISE_ONLY = (
    "hears only noise, with no tone or resonance of a machine: the machine stands, or the sensor "
    "is off its mount, unpowered or disconnected"
)
TONE_NATS = 20.0  # chance gives such a bin about once in 10,000 spectra of 50,000 bins
LEAST_TONE = 4.0  # over the floor, in power, however long the average
HUMP_GROUPS = 4  # of the floor, pooled: about 250 Hz
LEAST_HUMP_DB = 1.5  # beyond chance; an anti-alias filter ripples by less
LEAST_SWELL = 0.05  # the scatter of the power from block to block, as a share
SIGMAS = 6.0
HUM_SHARE = 0.5
SHAFT_SHARE = 0.005


def tones_hz(spectrum: Spectrum, mains_hz: Sequence[float]) -> Real:
    """The bins that stand clear of the noise and are no harmonic of the mains."""
    power = spectrum.power[: len(spectrum.floor) * GROUP_BINS]
    if not len(power):
        return power
    floor = np.repeat(spectrum.floor, GROUP_BINS)
    # Noise rises towards 0 Hz and falls at a filter's edge, so a tone must beat what lies below.
    below = np.convolve(power, np.array([0, 0, 0, 1, 1, 1, 1, 1, 1]) / 6)[: len(power)]
    needed = max((1 + math.sqrt(TONE_NATS / spectrum.averages)) ** 2, LEAST_TONE)
    bins = np.flatnonzero(power > needed * np.maximum(floor, below))
    found: Real = spectrum.bin_hz * bins[bins > 4].astype(np.float64)
    for hz in mains_hz:
        off_hz = np.abs(found - hz * np.maximum(np.rint(found / hz), 1))
        found = found[off_hz > 3 * spectrum.bin_hz + GRID_WANDER * found]
    return found


def has_resonance(spectrum: Spectrum) -> bool:
    count = len(spectrum.floor) // HUMP_GROUPS
    if count < 3:
        return False
    pooled = spectrum.floor[: count * HUMP_GROUPS].reshape(count, -1).mean(axis=1)
    level_db = 10 * np.log10(pooled + 1e-6 * pooled.max() + 1e-100)
    sides = np.minimum.accumulate(level_db), np.minimum.accumulate(level_db[::-1])[::-1]
    chance_db = 8 / math.sqrt(HUMP_GROUPS * GROUP_BINS * spectrum.averages)  # a median's scatter
    return bool((level_db - np.maximum(*sides)).max() > LEAST_HUMP_DB + SIGMAS * chance_db)


def swells(powers: Real, spectrum: Spectrum, block_s: float) -> bool:
    """Whether the power of successive blocks varies more than that of steady noise would."""
    if len(powers) < 8:
        return False
    low, middle, high = np.sort(powers)[[len(powers) // 4, len(powers) // 2, -len(powers) // 4]]
    # The narrower a noise's band, the more its power scatters.
    power = spectrum.power
    width_hz = spectrum.bin_hz * power.sum() ** 2 / (power @ power + 1e-200)
    chance = 1 / math.sqrt(width_hz * block_s + 1e-100)
    return bool(high - low > 1.35 * middle * max(LEAST_SWELL, SIGMAS * chance))


def foreign_mains(mains_hz: Sequence[float], shaft_hz: float | None) -> list[float]:
    """Those that can be told from the shaft. A two-pole machine turns at the mains' frequency."""
    return [hz for hz in mains_hz if not shaft_hz or abs(shaft_hz / hz - 1) > 0.05]


def is_hum(samples: Real, rate_hz: float, mains_hz: tuple[float, ...], shaft_hz: float) -> bool:
    """Whether most of the power lies at harmonics of the mains, and none at the shaft's speed."""
    power = np.abs(np.fft.rfft((samples - samples.mean()) * hann(len(samples)))) ** 2

    def share(tones_hz: Real) -> float:
        middles = np.rint(tones_hz * len(samples) / rate_hz).astype(np.intp)
        bins = np.add.outer(middles, (-1, 0, 1)).ravel()
        return float(power[bins[(bins > 0) & (bins < len(power))]].sum() / (power.sum() + 1e-100))

    humming = any(share(hz * np.arange(1.0, 21.0)) > HUM_SHARE for hz in mains_hz)
    return humming and share(np.array([shaft_hz])) < SHAFT_SHARE


def mains_frequencies_hz(machine: Machine) -> tuple[float, ...]:
    return tuple(hz for hz, harmonic in mains_harmonics(machine) if harmonic == 1)


def mains_harmonics(machine: Machine) -> list[tuple[float, int]]:
    """(mains frequency, harmonic) for each that may be heard."""
    lines = Catalogue.of(machine, "vibration").only("mains", "supply").lines
    fixed = [(line.hz or line.supply * (machine.grid_hz or 0), line.harmonic) for line in lines]
    return [(hz / harmonic, harmonic) for hz, harmonic in fixed if hz]
