"""What else makes lines at a bearing's orders: the shaft, slower knocks and the mains."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.methods.vibration.lines import CLEAR_NATS, Indices, Lines

# A line is one tooth of a denser comb if three quarters of the other teeth reach this share of it.
COMB_SHARE = 0.6
MOST_TEETH = 40
SLIGHT_SHARE = 0.25  # of a line: in its third harmonic, or over the whole spectrum
# Of a line: the most that the load zone, and that an unbalanced shaft, put into a sideband.
TURNING_SIDEBAND = 0.8
STANDING_SIDEBAND = 0.5
LEAST_STEADY = 0.25  # so no line is named below a quarter of the plain limit
MOST_TONAL = 0.15


def steady_shares(lines: Lines, shaft: float) -> Real:
    """Of each band's power, what is left without the noise that swells smoothly with the shaft.

    That noise is not the bearing's, and only dilutes its impacts.
    """
    bands, count = np.arange(len(lines.ratio)), lines.map.slices
    once, twice = (lines.strength(bands, np.full(len(bands), k * shaft)) for k in (1, 2))
    swell = 2 * (once - twice)  # a knock, unlike a swell, has a second harmonic
    # Damage that goes round with the shaft may hide the swell where it rings, but not beside that.
    swell[:count] = sliding_window_view(np.pad(swell[:count], 2), 5).max(axis=1)
    return np.clip(1 - swell, LEAST_STEADY, 1)


def in_denser_comb(lines: Lines, band: int, order: float, fewest_teeth: int = 2) -> bool:
    """Whether the line is only one harmonic among many of something slower."""
    heights, at = lines.map.coherence[band], order * lines.revs
    # Row by row, the line is tooth 2, 3, 4... of a comb; look at those below it and the next.
    teeth = np.arange(fewest_teeth, min(math.floor(at / 4), MOST_TEETH) + 1)[:, None]
    others = np.arange(1, MOST_TEETH + 2)
    counted = (others != teeth) & (others <= teeth + 1)
    bins = np.rint(counted * others * at / teeth).astype(np.intp)
    low = counted & (heights[bins] < COMB_SHARE * heights[round(at)])
    return bool(np.any(4 * low.sum(axis=1) <= counted.sum(axis=1)))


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


def unlike_mains(lines: Lines, band: int, order: float, harmonic: int, tonal_share: float) -> bool:
    """A true fault can fall on a harmonic of the mains too (Ma's lay at 100.6 Hz). It is known by
    being sharp, by ringing at random rather than in tones, and by having no other harmonic of the
    mains for company.
    """
    own, nats = lines.comb(band, order * np.arange(1, 4))
    sharp = nats[2] > CLEAR_NATS and own[2] > 0.25 * own[0]
    others = np.array([k for k in range(1, harmonic + 3) if k % harmonic])
    beside, nats = lines.comb(band, others * order / harmonic)
    alone = not np.any((nats > CLEAR_NATS) & (beside > 0.2 * own[0]))
    return bool(sharp and alone and tonal_share < MOST_TONAL)
