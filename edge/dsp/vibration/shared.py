"""What every method on vibration needs of a hop, worked out once for them all."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from edge.dsp.signals import Hop, Real, Single

KNOTS = 192  # of the shaft's angle, in each hop
_SHARES = np.arange(1, KNOTS + 1) / KNOTS

T = TypeVar("T")


def once(work: Callable[[Hop, int], T]) -> Callable[[Hop, int], T]:
    """For a function of a hop and a row. Its result is shared: do not write to it."""

    @wraps(work)
    def shared(hop: Hop, row: int) -> T:
        if (work, row) not in hop.shared:
            hop.shared[work, row] = work(hop, row)
        result: T = hop.shared[work, row]
        return result

    return shared


@once
def standard(hop: Hop, row: int) -> Single:
    """About its mean and over its RMS. Single precision is then enough, whatever the unit."""
    quality = hop.quality[row]
    centred = np.empty(hop.samples.shape[1], np.float32)
    np.subtract(hop.samples[row], quality.mean, out=centred, casting="same_kind")
    centred *= 1 / max(quality.rms, 1e-30)
    return centred


def rescaled(hop: Hop, row: int, offset: float, unit: float, loudest: float) -> Single:
    """(samples - offset) / unit, within about `loudest`, so that a glitch cannot overflow."""
    quality = hop.quality[row]
    samples = standard(hop, row) * np.float32(min(quality.rms / unit, loudest))
    samples += min(max((quality.mean - offset) / unit, -loudest), loudest)
    return samples


@once
def roughness(hop: Hop, row: int) -> tuple[float, float]:
    """The power and the kurtosis of the steps between samples, which impacts raise first."""
    samples = standard(hop, row)
    squares = samples[1:] - samples[:-1]
    total = float(squares @ squares) + 1e-30
    squares *= squares
    power = hop.quality[row].rms ** 2 * total / len(samples)
    return power, float(squares @ squares) * len(samples) / total**2


def angles(hop: Hop) -> tuple[Real, Real]:
    """Sample positions through a hop, and the generator's revolutions since its start at each."""
    return _angles(hop, 0)


@once
def _angles(hop: Hop, _: int) -> tuple[Real, Real]:
    assert hop.rotation
    speed_hz, times_s = hop.rotation.speed_hz, _SHARES * (hop.end_s - hop.start_s)
    since_s = hop.rotation.times_s - hop.start_s
    # Past its ends the rotation goes on at its mean speed.
    ahead = hop.rotation.revs - speed_hz * since_s
    revs = np.interp(times_s, since_s, ahead) - np.interp(0.0, since_s, ahead) + speed_hz * times_s
    return _SHARES * hop.samples.shape[1], np.maximum.accumulate(np.maximum(revs, 0))
