"""Random and smoothing processes that carry their state from one chunk to the next."""

import math
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.waves import Complex, Real, Single


class Lag:
    """A first-order low-pass for slow signals. It starts settled on its first input."""

    def __init__(self, time_constant_s: float, step_s: float, start: float | None = None) -> None:
        self.keep = math.exp(-step_s / time_constant_s)
        self._last = start

    def __call__(self, values: Real) -> Real:
        keep = self.keep
        last = float(values[0]) if self._last is None else self._last
        lagged = list(accumulate(values.tolist(), lambda y, x: x + keep * (y - x), initial=last))
        self._last = lagged[-1]
        return np.array(lagged[1:])


class Wander:
    """An Ornstein-Uhlenbeck process of unit variance."""

    def __init__(self, rng: np.random.Generator, time_constant_s: float, step_s: float) -> None:
        self._rng = rng
        self._lag = Lag(time_constant_s, step_s, start=rng.standard_normal())
        self._gain = math.sqrt((1 + self._lag.keep) / (1 - self._lag.keep))

    def __call__(self, count: int) -> Real:
        return self._lag(self._gain * self._rng.standard_normal(count))


class Events:
    """Events of one duration, which come at random and never overlap."""

    def __init__(
        self, rng: np.random.Generator, per_s: float, duration_s: float, start_s: float
    ) -> None:
        self._rng = rng
        self._per_s = per_s
        self._duration_s = duration_s
        self._next_s = start_s + self._pause_s()

    def __call__(self, times_s: Real) -> Real:
        """How far each time lies through an event, from 0 to 1; 0 between events."""
        through = np.zeros(len(times_s))
        while self._next_s <= times_s[-1]:
            share = (times_s - self._next_s) / self._duration_s
            through += np.where((share > 0) & (share < 1), share, 0)
            if share[-1] < 1:
                break
            self._next_s += self._duration_s + self._pause_s()
        return through

    def _pause_s(self) -> float:
        return self._rng.exponential(1 / self._per_s) if self._per_s else math.inf


class Spline:
    """Raises knots to the sample rate with a cubic B-spline.

    Straight lines between knots would put lines at the knot rate into the current. The spline's
    images of a signal at f are weaker by (f / knot rate) to the fourth power.
    """

    OVERLAP = 3  # knots that one chunk shares with the next

    def __init__(self, samples_per_knot: int) -> None:
        u = np.arange(samples_per_knot) / samples_per_knot
        weights = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
        self._weights = np.array(weights) / 6
        self._single = self._weights.astype(np.float32)
        # The same for real and imaginary parts that lie side by side.
        self._paired = np.kron(self._single, np.eye(2, dtype=np.float32))

    def __call__(self, knots: Real) -> Real:
        """The first sample lies at the second knot."""
        # Interpolating about the first knot keeps rounding small when the values are huge.
        near = knots - knots[0]
        windows = np.stack([near[:-3], near[1:-2], near[2:-1], near[3:]], axis=1)
        samples: Real = (windows @ self._weights).ravel()
        samples += knots[0]
        return samples

    def single(self, knots: Real) -> Single:
        """The same along the last axis, in the cheaper float32."""
        samples: Single = _windows(knots.astype(np.float32)) @ self._single
        return samples.reshape(*knots.shape[:-1], -1)

    def phasors(self, knots: Complex) -> Complex:
        samples = _windows(knots.astype(np.complex64)).view(np.float32) @ self._paired
        return samples.view(np.complex64).reshape(*knots.shape[:-1], -1)


def _windows(knots: NDArray[Any]) -> NDArray[Any]:
    """A row for each four knots that follow one another."""
    four = np.arange(knots.shape[-1] - Spline.OVERLAP)[:, None] + np.arange(4)
    return knots.take(four, axis=-1).reshape(-1, 4)


class Overlap:
    """Puts before new knots the last ones of the chunk before, which a spline needs again."""

    def __init__(self) -> None:
        self._kept: NDArray[Any] | None = None

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        if self._kept is not None:
            rows = np.hstack([self._kept, rows])
        self._kept = rows[:, -Spline.OVERLAP :]
        return rows


class HighPass:
    """A first-order high-pass at the sample rate."""

    def __init__(self, corner_hz: float, rate_hz: float) -> None:
        self._decay = 2 * math.pi * corner_hz / rate_hz
        # The low-pass is a running sum under rising weights, in pieces that cannot overflow.
        self._rising = np.exp(self._decay * np.arange(1, 2 + min(4095, int(200 / self._decay))))
        self._low = 0.0

    def __call__(self, values: Single) -> Single:
        passed = np.empty_like(values)
        for start in range(0, len(values), len(self._rising)):
            piece = values[start : start + len(self._rising)]
            rising = self._rising[: len(piece)]
            low = (self._low - math.expm1(-self._decay) * np.cumsum(piece * rising)) / rising
            passed[start : start + len(piece)] = piece - low
            self._low = low[-1]
        return passed


class PinkNoise:
    """Unit-variance noise whose power falls as 1/f, in chunks of one length."""

    def __init__(self, rng: np.random.Generator, length: int) -> None:
        self._rng = rng
        self._length = length
        shape = np.arange(length // 2 + 1, dtype=np.float64)
        shape[1:] **= -0.5
        kernel = np.fft.fftshift(np.fft.irfft(shape, length)) * np.hanning(length)
        self._response = np.fft.rfft(kernel / np.linalg.norm(kernel), 2 * length)
        self._white = rng.standard_normal(length)

    def __call__(self) -> Single:
        earlier, self._white = self._white, self._rng.standard_normal(self._length)
        spectrum = np.fft.rfft(np.concatenate([earlier, self._white])) * self._response
        return np.fft.irfft(spectrum)[self._length :].astype(np.float32)
