"""How honest the forecast's interval is, and how it does on a measured run to failure.

python -m tests.studies.forecast simulated FIRST   growing histories, steady years and snapshots
python -m tests.studies.forecast measured
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from edge.forecast.history import forecast
from tests.support import histories
from tests.support.ims_run import ims_histories

SHARED = Path(__file__).resolve().parents[3] / "shared"


def simulated(first):
    rows = {shape: [] for shape in histories.SHAPES}
    for seed in range(first, first + 200):
        history, limit, true_h = histories.growing(seed)
        hours = forecast(history, limit).hours_to_alarm
        row = hours and (histories.holds(hours, true_h), hours.median / true_h)
        rows[histories.SHAPES[seed % 3]].append(row)
    rows["all"] = [row for shape in histories.SHAPES for row in rows[shape]]
    for shape, results in rows.items():
        held, ratios = np.array(list(filter(None, results))).T
        print(
            f"{shape}: {len(held)} of {len(results)} forecast; it holds in {held.sum():.0f}"
            f"; median over truth {np.quantile(ratios, [0.1, 0.5, 0.9]).round(2)}"
        )
    years = [histories.steady_year(seed) for seed in range(first, first + 200)]
    called = sum(ever_growing(year, range(72, 8766, 72)) for year in years)
    print(f"steady years ever called growing, in a look every three days: {called} of 200")
    years = [histories.steady_year_of_snapshots(seed) for seed in range(first, first + 200)]
    called = sum(ever_growing(year, year.hours) for year in years)
    print(f"steady years of snapshots ever called growing, in a look at each: {called} of 200")
    for times in (3, 1):
        tens = (histories.ten_snapshots(seed, times) for seed in range(first, first + 1000))
        print(f"ten snapshots that rise {times} times:", Counter(forecast(h).trend for h in tens))


def ever_growing(history, looks_h):
    return any(forecast(histories.until(history, h)).trend == "growing" for h in looks_h)


def measured():
    found = ims_histories(SHARED)
    for name, history in found.items():
        trends = [forecast(histories.until(history, hour)).trend for hour in range(164)]
        print(name, "".join({"growing": "G", "steady": ".", "unknown": "?"}[t] for t in trends))
        print("  first growing at hour", trends.index("growing") if "growing" in trends else None)
    for times, hour, true_h, hours in histories.ims_cases(found["acceleration_m_s2"]):
        told, held = hours and [h and round(h, 1) for h in hours], histories.holds(hours, true_h)
        print(f"{times} times the first level, at {hour}: truly {true_h} h; {told}; holds: {held}")


if __name__ == "__main__":
    simulated(int(sys.argv[2])) if sys.argv[1] == "simulated" else measured()
