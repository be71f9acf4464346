"""How honest the forecast's interval is, and how it does on a measured run to failure.

python -m tests.studies.forecast simulated FIRST   200 growing histories and 200 steady years
python -m tests.studies.forecast measured
"""

import sys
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
    called = 0
    for seed in range(first, first + 200):
        year = histories.steady_year(seed)
        looks = (forecast(histories.until(year, h)).trend for h in range(72, 8766, 72))
        called += "growing" in looks
    print(f"steady years ever called growing, in a look every three days: {called} of 200")


def measured():
    found = ims_histories(SHARED)
    for name, history in found.items():
        trends = [forecast(histories.until(history, hour)).trend for hour in range(164)]
        print(name, "".join({"growing": "G", "steady": ".", "unknown": "?"}[t] for t in trends))
        print("  first growing at hour", trends.index("growing") if "growing" in trends else None)
    history = found["acceleration_m_s2"]
    for times in (2, 3):
        limit = times * np.median(history.values[:16])
        reached = int(history.hours[np.argmax(history.values >= limit)])
        print(f"a limit of {times} times the first level is first reached at hour {reached}")
        for hour in range(100, reached, 5):
            hours = forecast(histories.until(history, hour), limit).hours_to_alarm
            told = hours and [h and round(h) for h in hours]
            print(f"  at {hour}: truly {reached - hour} h; forecast {told}")


if __name__ == "__main__":
    simulated(int(sys.argv[2])) if sys.argv[1] == "simulated" else measured()
