"""Cyclic spectral coherence against shaft order, with the carrier left in hertz.

Short spectra are taken at even steps of shaft angle, and each carrier bin's power is transformed
along the angle. That is the leading term of the fast estimator of Antoni, Xin and Hamzaoui (2017),
and all of it that counts while bins are wider than the cyclic frequencies sought. The result is

    |<X(f + a/2) X*(f - a/2)>| / <|X(f)|²>

which is 0 for steady noise, and for sharp impacts in noise is their share of the band's power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.dsp.signals import Real, Single
from edge.dsp.spectra import fast_length, hann

FRAME_REVS = 64  # parts lines 0.03 orders apart; longer frames would smear a slipping bearing's
SHORTEST_REVS = 16
NARROWEST_BIN_HZ = 400.0  # a housing's resonances are at least this wide
BIN_OVER_TOP_LINE = 0.6  # the window then still passes a third of the highest line
WINDOW_LENGTHS = (8, 128)
# One loud knock lifts every order of its frame. From this mean square on, a frame counts for less.
KNOCKED = 0.02
BAND_WIDTHS = (2, 6, 16)  # in bins; the whole spectrum is one more band
ROWS_AT_ONCE = 8  # of a frame: enough for a quick transform, in little memory


@dataclass(frozen=True)
class OrderMap:
    """Coherence in overlapping carrier bands. Column k is order k / revs."""

    revs: int
    averages: float  # how many independent frames it is worth
    bands_hz: Real  # (bands, 2): the narrowest first, in rising order; the whole spectrum last
    coherence: Single  # (bands, orders)
    envelope: Single  # (orders,) the same measure of the plain squared signal

    @property
    def orders(self) -> Real:
        return np.arange(self.coherence.shape[1], dtype=np.float64) / self.revs

    @property
    def slices(self) -> int:
        """How many of the bands are the narrowest."""
        widths = self.bands_hz[:, 1] - self.bands_hz[:, 0]
        return int(np.count_nonzero(widths < 1.01 * widths[0]))


class Layout:
    """The sizes and constant tables for one shaft."""

    def __init__(self, rate_hz: float, top_speed_hz: float, top_order: float) -> None:
        self.rate_hz = rate_hz
        self.top_order = top_order
        self.points_per_rev = fast_length(math.ceil(2.2 * top_order))
        bin_hz = max(BIN_OVER_TOP_LINE * top_order * top_speed_hz, NARROWEST_BIN_HZ)
        self.window = int(np.clip(2 * round(rate_hz / bin_hz / 2), *WINDOW_LENGTHS))
        self.bins = self.window // 2 - 1  # without 0 Hz and Nyquist, which have no envelope
        turns = np.outer(np.arange(1, self.bins + 1), np.arange(self.window)) / self.window
        waves = np.concatenate([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
        # At these lengths a matrix product is quicker than an FFT.
        self.transform = (waves * hann(self.window)).T.astype("f4", order="C")
        spans = [
            (first, first + width)
            for width in BAND_WIDTHS
            if width < self.bins
            for first in range(0, self.bins - width + 1, width // 2)
        ] + [(0, self.bins)]
        self.bands_hz = (np.array(spans) + 0.5) * rate_hz / self.window
        self.pooling = np.zeros((len(spans) + 1, self.bins + 1), "f4")
        for row, (first, end) in enumerate([*spans, (self.bins, self.bins + 1)]):
            self.pooling[row, first:end] = 1 / (end - first)

    def response(self, orders: Real, speed_hz: float) -> Real:
        """The share of a modulation that the window, and the averaging of windows, let through."""
        x = orders * speed_hz * self.window / self.rate_hz
        # The transform of the squared Hann window, which is a sum of three cosines.
        shape = sum(np.sinc(x + k) * c for k, c in enumerate((1, 4, 6, 4, 1), start=-2)) / 6
        step = orders / self.points_per_rev
        response: Real = shape * np.sinc(step) / np.sinc(step / self.windows_per_point(speed_hz))
        return np.maximum(response, 0.25)

    def windows_per_point(self, speed_hz: float) -> int:
        """Enough for successive windows to overlap by two thirds, so that no impact is missed."""
        return math.ceil(3 * self.rate_hz / (speed_hz * self.points_per_rev * self.window))


class AnglePower:
    """The power in each carrier bin, and last that of the plain signal, at even steps of angle."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._signal = self._plain = np.empty(0, "f4")
        # The shaft's angle in points at some samples. Both count from what is still to be done.
        self._at = np.zeros(1)
        self._points = np.zeros(1)

    def feed(self, signal: Single, plain: Single, at: Real, revs: Real) -> tuple[Single, Real]:
        """Power as (bins + 1, points), and each point's time from the first.

        The shaft has turned `revs` at positions `at` within `plain`, both counted from its start
        and reaching its end. `signal` is the same, whitened; it may lag.
        """
        layout, window = self._layout, self._layout.window
        self._at = np.concatenate([self._at, len(self._plain) + at])
        points = self._points[-1] + revs * layout.points_per_rev
        self._points = np.concatenate([self._points, points])
        self._signal = np.concatenate([self._signal, signal])
        self._plain = np.concatenate([self._plain, plain])
        count = math.floor(np.interp(len(self._signal) - window - 1, self._at, self._points))
        if count < 1:
            return np.empty((layout.bins + 1, 0), "f4"), np.empty(0)
        bounds = np.interp(np.arange(count + 1.0), self._points, self._at)
        end, edges = float(bounds[-1]), bounds.astype(np.intp)
        each = layout.windows_per_point(count / layout.points_per_rev * layout.rate_hz / end)
        places = (np.arange(count * each) + 0.5) / each
        starts = np.rint(np.interp(places, self._points, self._at)).astype(np.intp)
        starts = starts.reshape(count, each).T.ravel()

        # Each window is one item, so that it is copied whole.
        items = len(self._signal) - window + 1
        windows = np.ndarray(items, f"V{4 * window}", self._signal, strides=(4,))[starts]
        parts = windows.view("f4").reshape(-1, window) @ layout.transform
        parts *= parts
        if each > 1:
            parts = (np.full(each, 1 / each, "f4") @ parts.reshape(each, -1)).reshape(count, -1)
        power = np.empty((layout.bins + 1, count), "f4")
        power[:-1] = (parts[:, : layout.bins] + parts[:, layout.bins :]).T
        squares = np.square(self._plain[: edges[-1] + 1])
        power[-1] = np.add.reduceat(squares, edges)[:-1] / np.maximum(edges[1:] - edges[:-1], 1)

        used = math.floor(end)
        kept = max(int(np.searchsorted(self._at, used)) - 1, 0)
        self._at, self._points = self._at[kept:] - used, self._points[kept:] - count
        self._signal, self._plain = self._signal[used:].copy(), self._plain[used:].copy()
        return power, edges[:-1] / layout.rate_hz


class OrderAverager:
    """Averages the squared coherence of half-overlapping Hann frames."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._frame = np.empty((layout.bins + 1, FRAME_REVS * layout.points_per_rev), "f4")
        self._filled = 0
        self._fresh = 0  # points that have been in no frame yet
        self._sum: Single | None = None
        self._revs = FRAME_REVS
        self._weights: list[float] = []  # of the frames so far
        self.averages = 0.0

    def feed(self, power: Single) -> None:
        length = self._frame.shape[1]
        while power.shape[1]:
            count = min(power.shape[1], length // 2 - self._fresh % (length // 2))
            if spare := max(self._filled + count - length, 0):
                self._frame[:, : self._filled - spare] = self._frame[:, spare : self._filled]
                self._filled -= spare
            self._frame[:, self._filled : self._filled + count] = power[:, :count]
            self._filled += count
            self._fresh += count
            power = power[:, count:]
            if self._filled == length and self._fresh >= length // 2:
                self._add(FRAME_REVS)

    def finish(self) -> None:
        """The signal breaks here: use what is left, if it is worth a frame. `take` comes next."""
        revs = self._filled // self._layout.points_per_rev
        if self._fresh >= SHORTEST_REVS * self._layout.points_per_rev:
            self._add(revs)
        self._filled = self._fresh = 0

    def take(self, speed_hz: float) -> OrderMap:
        """The average so far, which must hold a frame; then start another."""
        assert self._sum is not None
        response = self._layout.response(np.arange(self._sum.shape[1]) / self._revs, speed_hz)
        rows = np.sqrt(self._sum / sum(self._weights))
        coherence = rows[:-1] / response.astype("f4")
        evenness = np.mean(self._weights) ** 2 / np.mean(np.square(self._weights))
        averages = max(float(evenness) * self.averages, 1.0)
        taken = OrderMap(self._revs, averages, self._layout.bands_hz, coherence, rows[-1].copy())
        self._sum, self._weights, self.averages = None, [], 0.0
        return taken

    def _add(self, revs: int) -> None:
        layout = self._layout
        length = revs * layout.points_per_rev
        frame = self._frame[:, self._filled - length : self._filled]
        taper = hann(length, np.float32)
        mean = frame @ taper / (length / 2)
        # A band with nothing in it would otherwise have its rounding errors magnified.
        least = 1e-3 * np.sort(mean)[len(mean) // 2] + 1e-30
        pooling = layout.pooling / np.append(mean[:-1] + least, mean[-1] + 1e-30).astype("f4")
        spectra = np.empty((len(frame), math.ceil(layout.top_order * revs)), np.complex64)
        for first in range(0, len(frame), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            tapered = frame[rows] - mean[rows, None]
            tapered *= taper
            spectra[rows] = np.fft.rfft(tapered, norm="forward")[:, : spectra.shape[1]]
        pooled = (2 * pooling) @ spectra.view("f4")  # real and imaginary parts side by side
        np.square(pooled, out=pooled)
        squared = pooled[:, ::2] + pooled[:, 1::2]
        weight = (1 + float(squared[:-1].mean()) / KNOCKED) ** -2
        squared *= weight
        self._sum = squared if self._sum is None else self._sum + squared
        self.averages += min(1.0, 2 * self._fresh / length) if self._weights else 1.0
        self._weights.append(weight)
        self._revs, self._fresh = revs, 0


class FixedLines:
    """Coherence at some cyclic frequencies in hertz, to tell them from orders when speed moves."""

    def __init__(self, layout: Layout, lines_hz: Sequence[float]) -> None:
        self._pooling = layout.pooling[:-1]
        self._lines_hz = lines_hz
        self._sum = np.zeros((len(self._pooling), len(lines_hz)))
        self._points = 0

    def feed(self, power: Single, times_s: Real) -> None:
        if not (len(times_s) and self._lines_hz):
            return
        phases = (2 * np.pi * np.outer(times_s, self._lines_hz)).astype("f4")
        relative = power / (power.mean(axis=1, keepdims=True) + 1e-30) - 1
        for wave in (np.cos, np.sin):
            self._sum += (self._pooling @ (relative @ wave(phases))) ** 2 / len(times_s)
        self._points += len(times_s)

    def take(self) -> dict[float, Real]:
        """By frequency, the RMS over the pieces fed, in each band; then start again."""
        coherence = np.sqrt(self._sum / max(self._points, 1))
        self._sum, self._points = np.zeros_like(self._sum), 0
        return dict(zip(self._lines_hz, coherence.T, strict=True))
