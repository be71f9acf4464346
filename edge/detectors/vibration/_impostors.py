"""What else makes lines at a bearing's orders: the shaft, slower knocks and the mains."""

import math
from collections.abc import Sequence

import numpy as np

from edge.detectors.vibration._lines import CLEAR_NATS, Lines

# A line is one tooth of a denser comb if three quarters of the other teeth reach this share of it.
COMB_SHARE = 0.6
MOST_TEETH = 40
MAINS_HARMONICS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
MOST_TONAL = 0.15


def shaft_order(lines: Lines, error: float, lowest_fault: float) -> tuple[float, bool] | None:
    """Where the shaft's own modulation lies, within `error` of order 1, and whether that is sure.

    High harmonics would place it better, but one of them may be a fault's line.
    """
    guesses = []  # (harmonic, order over harmonic, weight)
    for harmonic in (1, 2, 3):
        if harmonic == 1 or harmonic * (1 + 2 * error) < lowest_fault:
            bands, orders = lines.peaks(harmonic * (1 - error), harmonic * (1 + error))
            ratios = lines.ratio[bands, lines.bins_near(bands, orders)]
            if len(bands) and lines.nats(ratios.max()) > 2 * CLEAR_NATS:
                order = float(orders[ratios.argmax()])
                guesses.append((harmonic, order / harmonic, ratios.max() * harmonic**2))
    groups = [[g for g in guesses if abs(g[1] - one[1]) < 0.4 / lines.revs] for one in guesses]
    if not (agreeing := max(groups, key=len, default=None)):
        return None
    return max(agreeing, key=lambda guess: guess[2])[1], len(agreeing) > 1 or agreeing[0][0] == 1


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


def mains_harmonics(
    low_hz: float, high_hz: float, mains_hz: Sequence[float]
) -> list[tuple[float, int]]:
    """(mains frequency, harmonic) for each that lies between two frequencies."""
    return [(hz, h) for hz in mains_hz for h in MAINS_HARMONICS if low_hz <= h * hz <= high_hz]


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
