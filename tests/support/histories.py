"""Simulated histories of an indicator, with the true time at which each reaches its limit."""

import numpy as np

from edge.forecast.history import IndicatorHistory, forecast

SHAPES = ("linear", "exponential", "stepped")


def _observed(rng, hours, levels):
    """With noise, a slow wander, rare knocks, a load that matters, and stops."""
    count = len(hours)
    drift = np.zeros((2, count))
    for n, shock in enumerate(rng.standard_normal((count - 1, 2)), 1):
        drift[:, n] = 0.9 * drift[:, n - 1] + 0.436 * shock
    loads = np.clip(0.6 * np.exp(0.35 * drift[0]), 0.15, 1.0)
    noise = rng.uniform(0.02, 0.12) * (rng.standard_normal(count) + 0.3 * drift[1])
    values = levels * (loads / np.median(loads)) ** rng.uniform(0, 1) * np.exp(noise)
    values *= np.where(rng.random(count) < 0.01, 2.0, 1.0)
    running = np.ones(count, bool)
    for start in rng.integers(0, count, count // 40):
        running[start : start + rng.integers(1, 8)] = False
    running[-1] = True
    return IndicatorHistory(hours[running], values[running], None, loads[running])


def growing(seed):
    """The history, the limit, and the hours from its last observation until the limit."""
    rng = np.random.default_rng(seed)
    limit, every_h = rng.uniform(3, 8), rng.choice([1, 6, 24])
    knee, length = rng.integers(20, 200), rng.integers(60, 300)  # in observations
    since = np.maximum(np.arange(knee + 20 * length) - knee, 0) / length
    shape = SHAPES[seed % 3]
    if shape == "linear":
        levels = 1 + (limit - 1) * since
    elif shape == "exponential":
        levels = limit**since
    else:
        steps = rng.integers(6, 16)
        places = np.cumsum(rng.gamma(rng.choice([1, 4]), 1, 40 * steps))
        sizes = rng.uniform(0.5, 1.5, len(places)) * (limit - 1) / steps
        levels = 1 + np.r_[0, sizes.cumsum()][np.searchsorted(places / places[-1] * 40, since)]
    reached = (
        np.interp(limit, levels, np.arange(len(levels)))
        if shape != "stepped"
        else np.argmax(levels >= limit)
    )
    now = int(knee + rng.uniform(0.35, 0.85) * (reached - knee))
    history = _observed(rng, every_h * np.arange(now + 1.0), levels[: now + 1])
    return history, limit, every_h * (reached - now)


def _season(rng, hours):
    """Up to 1.5 times from summer to winter, starting in any month."""
    swing = np.log(rng.uniform(1.1, 1.5))
    return np.exp(swing / 2 * np.sin(2 * np.pi * (hours / 8766 + rng.random())))


def steady_year(seed):
    """Every hour, six hours or day."""
    rng = np.random.default_rng(seed)
    hours = np.arange(0.0, 8766, (1, 6, 24)[seed % 3])
    return _observed(rng, hours, _season(rng, hours))


def _snapshots(rng, hours, levels):
    """Short records, which scatter by 15 to 25 %, at speeds near the rated one."""
    noise = rng.uniform(0.15, 0.25) * rng.standard_normal(len(hours))
    return IndicatorHistory(hours, levels * np.exp(noise), rng.uniform(1800, 1890, len(hours)))


def ten_snapshots(seed, times=3.0):
    """On uneven days of fifty, one in each five, over which the level rises so many times."""
    rng = np.random.default_rng(seed)
    days = 5 * (np.arange(10) + rng.random(10))
    return _snapshots(rng, 24 * days, times ** ((days - days[0]) / np.ptp(days)))


def steady_year_of_snapshots(seed):
    rng = np.random.default_rng(seed)
    hours = 24 * 5 * (np.arange(73) + rng.random(73))
    return _snapshots(rng, hours, _season(rng, hours))


def until(history, hours):
    count = np.searchsorted(history.hours, hours, "right")
    return IndicatorHistory(*(None if column is None else column[:count] for column in history))


def holds(hours, true_h):
    return bool(hours) and hours.low <= true_h <= (np.inf if hours.high is None else hours.high)


def ims_cases(history):
    """The limit over the first level, the hour, the hours truly left, and their forecast."""
    for times, looks in {2: (105, 110, 115), 3: (105, 110, 115, 120, 125, 130, 135, 155)}.items():
        limit = times * np.median(history.values[:16])
        reached = int(history.hours[np.argmax(history.values >= limit)])
        for hour in looks:
            yield times, hour, reached - hour, forecast(until(history, hour), limit).hours_to_alarm
