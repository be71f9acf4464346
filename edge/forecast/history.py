"""One indicator's history: corrected for operating point, tested for growth, and carried on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Real
from edge.forecast import growth, paths

MOST_POINTS = 400  # of a history, unless each would then be longer than:
LONGEST_POINT_H = 1.0
FITTED_POINTS = 80
OBSERVATIONS_A_TERM = 8  # of the correction for operating point
LEAST_CHANGE = 0.01  # a speed or load that moves less than this says nothing of its effect
# Growth is not urgent if its limit, or with none its doubling, is further off than:
URGENT_H = 365 * 24.0
FAST_DOUBLING_H = 45 * 24.0  # but no season doubles a level so soon, so this is, whatever the limit


class IndicatorHistory(NamedTuple):
    """Observations, oldest first. Speed and load are NaN, or left out, where they are not known."""

    hours: Real
    values: Real
    speeds: Real | None = None
    loads: Real | None = None


class Hours(NamedTuple):
    """A 90 % interval from the last observation. `high` is None if it has no end."""

    low: float
    median: float
    high: float | None


@dataclass(frozen=True)
class Forecast:
    trend: growth.Trend = "unknown"
    value: float | None = None  # of late, at the usual operating point
    since_hours: float | None = None  # how long ago the growth began
    doubling_hours: float | None = None  # at the present rate; also of a steady one that creeps up
    hours_to_alarm: Hours | None = None


def forecast(history: IndicatorHistory, limit: float | None = None, floor: float = 0.0) -> Forecast:
    """Values under `floor` are noise, whose changes say nothing. The same input gives the same."""
    known = np.isfinite(history.values) & (np.maximum(history.values, floor) > 0)
    # A line that is lost once, between two sightings, was missed and had not gone.
    clear = history.values > floor
    known[1:-1] &= clear[1:-1] | ~(clear[:-2] & clear[2:])
    if known.sum() < growth.LEAST_POINTS:
        return Forecast()
    hours, logs = history.hours[known], np.log(np.maximum(history.values[known], floor))
    conditions = [x[known] for x in (history.speeds, history.loads) if x is not None]
    (logs, doubts), last_h = _corrected(logs, conditions), float(hours[-1])
    width_h = min((last_h - hours[0]) / MOST_POINTS, LONGEST_POINT_H)
    hours, logs, doubts = _pooled(width_h, hours, logs, doubts)
    value = math.exp(np.median(logs[-3:]))
    trend, start, doubling_h = growth.growth_of(hours, logs, doubts)
    if trend != "growing":
        return Forecast(trend, value)
    hours, logs = hours[start:], growth.without_spikes(logs[start:])
    hours, logs = _pooled((hours[-1] - hours[0]) / FITTED_POINTS, hours, logs)
    future = paths.project(hours - last_h, logs, limit)
    low, median, high = future.hours_to_limit
    if doubling_h > FAST_DOUBLING_H and (median if limit else doubling_h) > URGENT_H:
        return Forecast("steady", value, doubling_hours=doubling_h)
    reached = Hours(low, median, high if high < math.inf else None) if median < math.inf else None
    return Forecast(trend, future.value, future.since_hours, future.doubling_hours, reached)


def _corrected(logs: Real, conditions: list[Real]) -> tuple[Real, Real]:
    """As it would be at the usual speed and load, by a power law in each, bent if there is room.

    The law is fitted to the changes between neighbours, in which slow growth hardly shows. Also
    gives what one standard error of the law would add, in a row for each way that it may be wrong.
    """
    # With less change than this, the exponent would be unsure by more than a half.
    terms, least = [], max(LEAST_CHANGE, 3 * growth.scatter(logs) / math.sqrt(len(logs)))
    for values in conditions:
        if (measured := values > 0).any():
            offsets = np.log(np.where(measured, values / np.median(values[measured]), 1.0))
            terms += [offsets] * bool(np.diff(offsets).std() > least)
    if len(logs) >= 4 * OBSERVATIONS_A_TERM * len(terms):
        terms += [term**2 for term in terms]
    if not terms or len(logs) < OBSERVATIONS_A_TERM * len(terms):
        return logs, np.zeros((1, len(logs)))
    design = np.column_stack(terms)
    causes = np.column_stack([np.diff(design, axis=0), np.ones(len(logs) - 1)])
    effects, weights = np.diff(logs), np.ones(len(logs) - 1)
    for _ in range(3):  # so that a step or a knock has little say
        law = np.linalg.lstsq(causes * weights[:, None], effects * weights, rcond=1e-3)[0]
        errors = np.abs(effects - causes @ law)
        weights = 1 / np.maximum(errors / (3 * np.median(errors) + 1e-9), 1)
    # factor.T @ factor is the law's covariance, for errors of unit variance.
    factor = np.linalg.qr(np.linalg.pinv(causes, rcond=1e-3)[:-1].T, mode="r")
    return logs - design @ law[:-1], np.median(errors) / 0.6745 * factor @ design.T


def _pooled(width_h: float, hours: Real, *series: Real) -> list[Real]:
    """The means in cells of this width, counted back from the last observation."""
    cells = (hours[-1] - hours + 1e-9) // max(width_h, 1e-9)
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    counts = np.diff(starts, append=len(hours))
    return [np.add.reduceat(one, starts, axis=-1) / counts for one in (hours, *series)]
