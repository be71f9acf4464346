"""The laws for limits that the methods share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edge.findings import Measure


def grown(usual: ArrayLike, ratio: float, least: ArrayLike, scatter: ArrayLike = 0.0) -> Any:
    """The level at which something that a healthy machine shows too has become a fault.

    It must have risen by `ratio`, as load and temperature cannot make it; by `least`, since a
    small line doubles easily; and by more than its `scatter` while healthy.
    """
    return np.add(usual, np.maximum(np.multiply(usual, ratio - 1), np.maximum(least, scatter)))


def from_usual(score: float, measure: Measure) -> float:
    """A score under 1 as the share of the way from the usual level to the limit, so that a sound
    part scores near 0 however large its usual level is.
    """
    if score >= 1 or not measure.usual or not 0 < measure.usual < measure.smallest:
        return score
    share = (measure.value - measure.usual) / (measure.smallest - measure.usual)
    return min(max(share, 0.0), score)
