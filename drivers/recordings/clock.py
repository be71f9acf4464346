"""The sample interval and the holes in a column of times that may be rounded or jittery.

A row's lateness is its time less its row number times the interval. Rounding and jitter keep
lateness inside a band, since every long step is paid back by short ones. A hole moves the band.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.recordings.base import Chunk, Floats

_MIN_CONTEXT_ROWS = 64
_MAX_TIME = 1e30  # in any unit; leaves room to square it
_MIN_CAPTURE_ROWS = 256


@dataclass(frozen=True)
class ClockFit:
    """In the time column's own unit. `slack` is the largest shift that is not a hole."""

    step: float
    slack: float
    precision: float = 0.0  # of `step`, as a share of it
    tick: float = 0.0  # how far the stamps move at a time, where many rows share one

    def rate_hz(self, unit_s: float) -> float:
        """A round figure where the times cannot tell it from the fitted one."""
        fitted = 1 / (self.step * unit_s)
        round_hz = (float(f"{fitted:.{digits}g}") for digits in (2, 3, 4, 5))
        return next((hz for hz in round_hz if abs(hz / fitted - 1) <= self.precision), tidy(fitted))

    def holes(self, times: Floats) -> NDArray[np.intp]:
        """The rows that follow a hole, or a restart of the clock."""
        steps = np.diff(times)
        rows = (
            np.flatnonzero((steps > max(self.step + self.slack, 1.5 * self.tick)) | (steps < 0)) + 1
        )
        if not len(rows):
            return rows
        late = times - times[0] - self.step * np.arange(len(times))
        back = steps[rows - 1] < 0
        # A jump of n intervals takes n rows to pay back.
        needed = np.maximum(2 * np.abs(steps[rows - 1]) / self.step, _MIN_CONTEXT_ROWS)
        forward = _lasting(late, rows[~back], needed[~back], self.slack)
        backward = _lasting(-late, rows[back], needed[back], self.slack)
        return np.sort(np.concatenate([forward, backward]))

    def keeps_time(self, times: Floats, holes: NDArray[np.intp], tolerance: float = 0.01) -> bool:
        """Whether the rows between the holes come at this clock's rate."""
        steps = np.delete(np.diff(times), holes - 1) if len(holes) else np.diff(times)
        if len(holes) > max(2, len(times) // 4):
            return False
        if not len(steps):
            return True
        errors = steps - self.step
        drift = np.abs(np.cumsum(errors)).max()
        coarseness = max(np.abs(errors).max(), self.step, self.tick)
        allowance = (2 + len(holes)) * coarseness  # a stretch may end anywhere in the band
        return bool(drift <= tolerance * self.step * len(steps) + allowance)


def _lasting(
    late: Floats, rows: NDArray[np.intp], needed: Floats, slack: float
) -> NDArray[np.intp]:
    """Those rows from which `needed` rows all lie above the `needed` rows before."""
    low_after, high_before = late.copy(), late.copy()
    width = 1
    while len(rows) and width < min(needed.max(), len(late)):
        low_after[:-width] = np.minimum(low_after[:-width], low_after[width:])
        high_before[width:] = np.maximum(high_before[width:], high_before[:-width])
        stays = (needed <= width) | (low_after[rows] - high_before[rows - 1] > slack)
        rows, needed = rows[stays], needed[stays]
        width *= 2
    return rows


def fit_clock(times: Floats) -> ClockFit | None:
    """None when the times do not advance enough to give an interval."""
    if not (np.abs(times) < _MAX_TIME).all():
        return None
    steps = np.diff(times)
    if (steps > 0).sum() <= (steps < 0).sum():
        return None
    step, slack = _first_guess(steps)
    if step < 1 / _MAX_TIME:
        return None
    tick = (
        float(np.percentile(steps[steps > 0], 25, method="lower"))
        if np.mean(steps == 0) > 0.5
        else 0.0
    )
    holes, precision = None, 0.0
    for _ in range(3):
        before, holes = holes, ClockFit(step, slack * step, tick=tick).holes(times)
        if before is not None and np.array_equal(before, holes):
            break
        step, precision = _slope(times, holes)
        if not step > 0:
            return None
    return ClockFit(step, slack * step, max(precision, 1e-7), tick)


def _first_guess(steps: Floats) -> tuple[float, float]:
    """The interval, and the slack as a share of it."""
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    if usual > 0 and np.mean(np.abs(steps - usual) < 0.05 * usual) >= 0.5:
        if _is_rounding(steps, usual):
            return float(steps[(steps > 0) & (steps < 2.5 * usual)].mean()), 1.1
        if np.mean(steps < 0.9 * usual) < 0.01 and not _is_bursts(steps, usual):
            return usual, 0.6
    forward = steps[steps > 0]
    parts = np.array_split(forward, min(8, len(forward)))
    routine = sorted(part.max() for part in parts)[(len(parts) - 1) // 2]
    return float(steps[np.abs(steps) <= 1.5 * routine].mean()), 0.6


def _is_bursts(steps: Floats, usual: float) -> bool:
    """A computer stamps a packet's rows in quick succession, though not as evenly as a clock."""
    long = steps > 1.5 * usual
    often = long.sum() >= max(8, len(steps) / _MIN_CAPTURE_ROWS)
    return bool(
        often
        and np.mean(np.abs(steps[~long] - usual) < 0.005 * usual) < 0.9
        and steps[long].sum() > steps.sum() / 2
    )


def _is_rounding(steps: Floats, usual: float) -> bool:
    """900 Hz stamped in milliseconds has a double step every nine rows, and has lost nothing."""
    decades = np.log10(usual)
    spacing = np.diff(np.flatnonzero(np.abs(steps - 2 * usual) < 0.05 * usual))
    if abs(decades - round(decades)) > 0.01 or len(spacing) < 4:
        return False
    even = np.abs(spacing - np.median(spacing)) <= 1
    return bool(even.mean() >= 0.9 and spacing.sum() > len(steps) / 2)


def _slope(times: Floats, holes: NDArray[np.intp]) -> tuple[float, float]:
    """The least-squares slope, with an offset for each stretch between holes; and its precision."""
    rows = np.arange(len(times))
    changes = np.flatnonzero(np.diff(times)) + 1
    if len(changes) < len(times) / 2:
        rows = np.setdiff1d(changes, holes)  # a coarse stamp is right only when it has just moved
    if not len(rows):
        return 0.0, 0.0
    stretch = np.searchsorted(holes, rows, side="right")
    count = np.maximum(np.bincount(stretch), 1)
    x, y = rows.astype(float), times[rows] - times[0]
    x -= (np.bincount(stretch, x) / count)[stretch]
    y -= (np.bincount(stretch, y) / count)[stretch]
    if not x @ y > 0:
        return 0.0, 0.0
    slope = float(x @ y / (x @ x))
    # Rounding errors come in long runs and do not average out, so this takes their whole range.
    error = np.ptp(y - slope * x) + (slope if len(rows) < len(times) else 0.0)
    return slope, float(error / (slope * np.ptp(x)))


def is_ramp(values: Floats) -> bool:
    """Whether a column that no name marks as time rises as only a clock does."""
    if len(values) < 5 or not np.isfinite(values).all() or np.mean(np.diff(values) < 0) > 0.001:
        return False
    clock = fit_clock(values)
    if clock is None or not clock.keeps_time(values, holes := clock.holes(values), 2e-4):
        return False
    steps = np.delete(np.diff(values), holes - 1)
    if len(values) < 200:  # a short stretch of a slow wave rises too, but not evenly
        return bool(np.ptp(steps) < 0.05 * clock.step and len(holes) <= len(values) // 10)
    return bool(np.count_nonzero(steps) >= 20)


def tidy(rate_hz: float) -> float:
    """Drops the digits that come only from rounded times: 9999.99998 Hz is 10 kHz."""
    short = float(f"{rate_hz:.5g}")
    return short if abs(short - rate_hz) < 3e-7 * rate_hz else float(f"{rate_hz:.10g}")


def split_at_holes(chunks: Iterable[Chunk], clock: ClockFit) -> Iterator[Chunk]:
    """Takes chunks whose first row is time, and gives the other rows, cut at each hole."""
    before = np.empty(0)
    done = 0
    for chunk, following in pairwise(chain(chunks, [None])):
        assert chunk is not None
        times, samples = chunk.samples[0], chunk.samples[1:]
        if not (valid := np.abs(times) < _MAX_TIME).all():
            row = done + int(np.argmin(valid)) + 1
            raise InputError(f"sample {row} has no time; fill it in or delete its row")
        after = following.samples[0] if following else np.empty(0)
        around = np.concatenate([before, times, after[np.abs(after) < _MAX_TIME]])
        holes = clock.holes(around)
        end = len(before) + len(times)
        if not clock.keeps_time(around[:end], holes[holes < end]):
            raise InputError(
                f"the times between samples {done - len(before) + 1} and {done + len(times)} are "
                "not evenly spaced; export a part with one fixed sample rate"
            )
        start, lost = 0, chunk.lost
        for row in holes[(holes >= len(before)) & (holes < end)]:
            if (stop := row - len(before)) > start:
                yield Chunk(samples[:, start:stop], lost)
            stated = 0.0 if stop else chunk.lost or 0.0
            start, lost = stop, max(float(around[row] - around[row - 1]) / clock.step - 1, stated)
        yield Chunk(samples[:, start:], lost)
        before = times
        done += len(times)
