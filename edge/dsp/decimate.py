"""Anti-aliased decimation by a polyphase FIR filter."""

import numpy as np

from edge.dsp.signals import Real

# Frequencies below output rate / OVERSAMPLING pass unchanged, and whatever would alias onto
# them is 80 dB down.
OVERSAMPLING = 3.2
_TAPS_PER_PHASE = 16
_KAISER_BETA = 8.0


def factor_for(rate_hz: float, top_hz: float) -> int:
    """The largest factor that keeps everything up to `top_hz`."""
    return max(1, int(rate_hz / (OVERSAMPLING * top_hz)))


class Decimator:
    """Keeps one sample in `factor` along the last axis of (rows, n) arrays.

    With `increments`, input and output are changes from sample to sample, and it is their
    running sum that is filtered and decimated.
    """

    def __init__(self, factor: int, *, increments: bool = False) -> None:
        self.factor = factor
        taps = np.ones(1)
        if factor > 1:
            lags = np.arange(1, _TAPS_PER_PHASE * factor) - _TAPS_PER_PHASE * factor / 2
            taps = np.sinc(lags / factor) * np.kaiser(len(lags), _KAISER_BETA)
            taps = np.concatenate([[0.0], taps / taps.sum()])
        self.delay = len(taps) // 2 // factor  # in output samples
        if increments:
            taps = np.convolve(taps, np.ones(factor))
        # Filtering is then one matrix product. A row of `group` × factor samples gives its part
        # of its own `group` outputs, and of those of the rows before. Long rows suit small factors.
        self._span = -(-len(taps) // factor)
        group, blocks = (_TAPS_PER_PHASE, 2) if factor < 4 else (_TAPS_PER_PHASE // 2, 3)
        matrix = np.zeros((blocks * group * factor, group))
        for output in range(group):
            matrix[output * factor : output * factor + len(taps), output] = taps
        self._matrix, self._group = np.hstack(np.vsplit(matrix, blocks)), group
        self._held: Real | None = None

    def apply(self, samples: Real) -> Real:
        """Outputs whose taps lie wholly inside `samples`; the k-th belongs to output k + delay."""
        if self.factor == 1:
            return samples.copy()
        (rows, length), (width, columns) = samples.shape, self._matrix.shape
        count = length // self.factor - self._span + 1
        if count <= 0:
            return np.empty((rows, 0))
        (whole, rest), group = divmod(length, width), self._group
        made, blocks = -(-count // group), columns // group
        parts = np.empty((rows, max(whole + 1, made + blocks - 1), columns))
        grouped = samples[:, : length - rest].reshape(rows, whole, width)
        np.matmul(grouped, self._matrix, out=parts[:, :whole])
        parts[:, whole] = samples[:, length - rest :] @ self._matrix[:rest]
        parts[:, whole + 1 :] = 0
        sums = parts[:, :made, :group]
        for ahead in range(1, blocks):
            sums = sums + parts[:, ahead : made + ahead, ahead * group : (ahead + 1) * group]
        return sums.reshape(rows, -1)[:, :count]

    def feed(self, samples: Real) -> Real:
        """`apply` for a stream that arrives in pieces."""
        if self._held is not None:
            samples = np.concatenate([self._held, samples], axis=1)
        output = self.apply(samples)
        self._held = samples[:, output.shape[1] * self.factor :].copy()
        return output

    def reset(self) -> None:
        self._held = None
