"""Trend charts. However long a series is, it is drawn from a few hundred points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.detectors import DETECTORS
from edge.detectors.vibration_options import VibrationOptions
from edge.dsp.signals import Real
from edge.findings import FAULTS, Subject
from edge.report import words
from edge.report.page import Chart, Level, Line, Mark, Tone
from edge.report.timeline import Timeline
from edge.verdict import Part

POINTS = 200
MOST_REPAIRS = 4  # marked on one chart
# A series is an array with a row for each period, and these columns.
START, END, LOW, MEAN, HIGH = range(5)

_WHOLE_MACHINE = ("winding", "imbalance", "asymmetry", "eccentricity", "converter")
_READINGS = {
    "speed_rpm": ("Generator speed", "Speed (rpm)"),
    "current_a": ("Load", "RMS current (A)"),
}


class Raised(NamedTuple):
    subject: Subject
    time_s: float
    severity: Tone


def scores(series: dict[str, Real], vibration: VibrationOptions) -> dict[tuple[str, Subject], Real]:
    """The series that are scores, by detector and subject, in the order of the detectors."""
    found = {}
    for name, rows in series.items():
        if name.startswith("score/") and name.count("/") >= 3:
            _, detector, fault, component = name.split("/", 3)
            # With neither limit nor baseline a level scores nought, which is no sign of health.
            if fault != "vibration_level" or vibration.limits_of(component) or rows[:, HIGH].any():
                found[detector, Subject(fault, component)] = rows
    ranks = {name: rank for rank, name in enumerate((*DETECTORS, *FAULTS))}
    order = sorted(found, key=lambda k: (ranks.get(k[0], 99), k[1][1], ranks.get(k[1][0], 99)))
    return {key: found[key] for key in order}


def charts(
    series: dict[str, Real],
    timeline: Timeline,
    gaps_s: Real,
    raised: Sequence[Raised],
    vibration: VibrationOptions,
    repairs: Sequence[tuple[Part, float]] = (),
) -> list[Chart]:
    """Running conditions, then scores with the highest first, then levels."""
    unit_s = timeline.unit_s
    ends = timeline.start_s / unit_s, (timeline.start_s + timeline.span_s) / unit_s

    def chart(
        title: str,
        label: str,
        lines: list[Line],
        levels: Sequence[Level] = (),
        subjects: Sequence[Subject] = (),
    ) -> Chart:
        latest = {r.severity: r.time_s for r in raised if r.subject in subjects}
        marks = [Mark(float(timeline.place(s)) / unit_s, tone, tone) for tone, s in latest.items()]
        marks += [
            Mark(float(timeline.place(time_s)) / unit_s, f"{part.name} repaired")
            for part, time_s in repairs
            if not subjects or any(map(part.owns, subjects))
        ][-MOST_REPAIRS:]
        return Chart(
            title,
            timeline.label,
            label,
            lines,
            marks=marks,
            levels=list(levels),
            x_range=ends,
            dated=timeline.dated,
            from_zero=True,
            compressed=label.startswith("Score") and max(map(_peak, lines)) > 10,
        )

    readings = [
        chart(title, label, [thinned("", series[name], timeline, gaps_s)])
        for name, (title, label) in _READINGS.items()
        if name in series
    ]

    groups: dict[tuple[str, str], dict[Subject, Line]] = {}
    for (detector, subject), rows in scores(series, vibration).items():
        if subject.fault != "sensor":
            line = thinned(words.part(subject.fault), rows, timeline, gaps_s)
            assert line.band
            highest = Line(line.name, line.x, line.band[1])
            groups.setdefault((detector, subject.component), {})[subject] = highest
    scored = [
        chart(
            words.detector(detector) + f": {component}" * (detector not in _WHOLE_MACHINE),
            "Score (highest)",
            list(lines.values()),
            [Level(1.0, "threshold")],
            list(lines),
        )
        for (detector, component), lines in groups.items()
    ]
    scored.sort(key=lambda found: -max(map(_peak, found.lines)))

    levels = []
    for name, rows in series.items():
        quantity, _, component = name.partition("/")
        if component and quantity not in ("score", "size"):
            label, unit = words.label_and_unit(quantity)
            limits = []
            if limit := vibration.limits_of(component).get(quantity):
                limits.append(Level(limit.warning, "warning"))
                limits += [Level(limit.alarm, "alarm", "alarm")] if limit.alarm else []
            line = thinned("", rows, timeline, gaps_s)
            y_label = f"RMS ({unit})" if unit else label
            levels.append(chart(f"{label}: {component}", y_label, [line], limits))
    levels.sort(key=lambda found: (not found.levels, not found.y_label.startswith("RMS")))
    return [found for found in readings + scored + levels if _is_trend(found, ends[1] - ends[0])]


def _is_trend(chart: Chart, span: float) -> bool:
    """A single reading is none, nor are two from much the same moment."""
    return any(len(line.x) > 2 or np.ptp(line.x) > 0.1 * span for line in chart.lines)


def thinned(name: str, rows: Real, timeline: Timeline, gaps_s: Real) -> Line:
    """Means, with the extremes as a band, broken wherever a hole is wide enough to be seen."""
    shifts_s = timeline.place(rows[:, START]) - rows[:, START]
    rows = np.column_stack([rows[:, :LOW] + shifts_s[:, None], rows[:, LOW:]])
    rows = rows[np.argsort(rows[:, START], kind="stable")]
    cell_s = timeline.span_s / POINTS
    middles_s = (rows[:, START] + rows[:, END]) / 2
    pauses_s = rows[1:, START] - rows[:-1, END]
    # A slow detector answers now and then; that is its pace, and no hole.
    usual_s = float(np.quantile(pauses_s, 0.5, method="lower")) if len(pauses_s) else 0.0
    broken = pauses_s > max(3 * usual_s, cell_s, 2.0)
    seen = gaps_s if len(rows) <= POINTS else gaps_s[np.diff(gaps_s)[:, 0] >= cell_s]
    broken |= np.diff(np.searchsorted(np.sort(seen.mean(axis=1)), middles_s)) > 0

    cells = (middles_s - timeline.start_s) // cell_s
    starts = np.flatnonzero(np.r_[True, broken | (np.diff(cells) != 0)])
    weights = np.maximum(rows[:, END] - rows[:, START], 1e-3)
    total = np.add.reduceat(weights, starts)
    columns = np.array(
        [
            np.add.reduceat(weights * middles_s, starts) / total / timeline.unit_s,
            np.add.reduceat(weights * rows[:, MEAN], starts) / total,
            np.minimum.reduceat(rows[:, LOW], starts),
            np.maximum.reduceat(rows[:, HIGH], starts),
        ]
    )
    x, y, low, high = np.insert(columns, np.flatnonzero(np.r_[False, broken][starts]), np.nan, 1)
    return Line(name, x, y, (low, high))


def _peak(line: Line) -> float:
    return float(np.nan_to_num(line.y).max())
