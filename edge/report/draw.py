"""A chart as inline SVG. Its title, axis names and key are left to the page, which can wrap them.

Text stays text, so the browser's fonts show any script, and the style sheet sets its size: a
chart is drawn for a phone, and a wider screen scales it up with smaller letters.
"""

import io
import re
import warnings

import matplotlib.style
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from edge.alarms import one_line
from edge.report.page import Chart, Line, Map, Mark

# Told apart without colour vision too, and none is the colour of a warning or an alarm.
COLOURS = ("#1f5fa8", "#18a08c", "#3b3f46", "#b569c4")
SHADES = ("#f7fafd", "#a9c9e8", "#1f5fa8", "#071c3a")
TONES = {"warning": "#b45c00", "alarm": "#c0262d", None: "#66707c"}

# In points, which are the SVG's units.
WIDTH, HEIGHT, LEFT, RIGHT, BOTTOM, TOP = 420, 165, 50, 16, 24, 9
FONT, LETTER, ROW = 14, 7.2, 15
MOST_ROWS = 5
DOTS_UP_TO = 30

_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": FONT,
    "font.family": "DejaVu Sans",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": "#98a1ac",
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "axes.ymargin": 0.08,
    "grid.color": "#e4e8ec",
    "xtick.color": "#98a1ac",
    "xtick.labelcolor": "#525b66",
    "ytick.labelcolor": "#525b66",
    "ytick.major.size": 0,
    "ytick.major.pad": 5,
    "path.simplify_threshold": 0.2,
}
_DATE_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_FIRST_DATE_FORMATS = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]


def svg(chart: Chart, number: int) -> str:
    """`number` keeps the ids of one page's charts apart."""
    style = _STYLE | {"svg.hashsalt": str(number)}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        text = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        _figure(chart).savefig(text, format="svg", dpi=110, transparent=True, metadata=metadata)
    return _inline(text.getvalue())


def map_range(image: Map) -> tuple[float, float]:
    """From the median up, so that the noise stays pale."""
    values = image.z[np.isfinite(image.z)]
    return (float(np.median(values)), float(values.max())) if values.size else (0.0, 1.0)


def _figure(chart: Chart) -> Figure:
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    if chart.map and chart.map.z.size:
        low, high = map_range(chart.map)
        shades = LinearSegmentedColormap.from_list("shades", SHADES)
        axes.pcolormesh(*chart.map[1:], cmap=shades, vmin=low, vmax=high, rasterized=True)
    else:
        axes.grid(axis="y")
    for index, line in enumerate(chart.lines):
        _line(axes, line, COLOURS[index % len(COLOURS)])
    for level in chart.levels:
        axes.axhline(level.y, color=TONES[level.tone], linewidth=1.3, linestyle=(0, (5, 3)))
        axes.update_datalim([(0, level.y)], updatex=False)
    if chart.ring:
        colour = TONES[next((mark.tone for mark in chart.marks if mark.tone), None)]
        axes.plot(*chart.ring, "o", ms=13, mew=1.8, mfc="none", mec=colour, clip_on=False)
    _scales(axes, chart)

    rows = _flags(axes, chart.marks, over_map=bool(chart.map))
    height = BOTTOM + HEIGHT + TOP + rows * ROW
    figure.set_size_inches(WIDTH / 72, height / 72)
    axes.set_position((LEFT / WIDTH, BOTTOM / height, 1 - (LEFT + RIGHT) / WIDTH, HEIGHT / height))
    return figure


def _line(axes: Axes, line: Line, colour: str) -> None:
    known = np.isfinite(line.y)
    # A point between two breaks has no line to show it.
    alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
    dots = known if len(known) <= DOTS_UP_TO else alone
    if line.band and known.any():
        axes.fill_between(line.x, *line.band, color=colour, alpha=0.25, linewidth=0)
        low, high = line.band
        axes.vlines(line.x[alone], low[alone], high[alone], color=colour, alpha=0.25, linewidth=4)
    axes.plot(line.x, line.y, color=colour, linewidth=1.0 if len(known) > 250 else 1.5)
    if dots.any():
        axes.plot(line.x[dots], line.y[dots], "o", color=colour, markersize=3)


def _scales(axes: Axes, chart: Chart) -> None:
    plain = ticker.FuncFormatter(lambda value, _: _tick(value))
    axes.autoscale_view()
    if chart.compressed:
        top = axes.dataLim.y1
        axes.set_yscale("symlog", linthresh=1, linscale=0.7)
        axes.set_yticks([0, *10.0 ** np.arange(0, np.log10(top) + 1, 1 + np.log10(top) // 6)])
        axes.minorticks_off()
        axes.set_ylim(0, 1.5 * top)
    else:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        if chart.from_zero and 0 < axes.dataLim.y1 < np.inf:
            axes.set_ylim(min(0.0, axes.dataLim.y0), 1.1 * axes.dataLim.y1)
    axes.yaxis.set_major_formatter(plain)
    if chart.x_range:
        axes.set_xlim(*chart.x_range)
    if chart.dated:
        locator = dates.AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
                locator, formats=_DATE_FORMATS, zero_formats=_FIRST_DATE_FORMATS, show_offset=False
            )
        )
    else:
        bins = 7 if axes.get_xlim()[1] < 1e4 else 3
        axes.xaxis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0:.10g}")


def _tick(value: float) -> str:
    """Short enough for the margin."""
    if 1e4 <= abs(value) < 1e6:
        return f"{value / 1e3:.4g}k"
    if 0 < abs(value := round(value, 12) + 0) < 1e-3 or abs(value) >= 1e6:
        return np.format_float_scientific(value, 2, trim="-", exp_digits=1).replace("+", "")
    return f"{value:.5g}"


def _flags(axes: Axes, marks: list[Mark], over_map: bool) -> int:
    """Each mark is a pole with its name at the top. Returns how many rows the names take.

    From the right, each name goes above all those that it would otherwise run into.
    """
    low, high = axes.get_xlim()
    axes.set_xlim(low, high)
    margin = 0.01 * (high - low)
    placed: list[tuple[float, int]] = []
    for mark in sorted((m for m in marks if low <= m.x <= high + margin), key=lambda m: -m.x):
        name = one_line(mark.name)
        width = LETTER * sum(1 + (letter > "\u2e7f") for letter in name) + 8
        at = (mark.x - low) / (high - low) * (WIDTH - LEFT - RIGHT)
        flipped = at + width > WIDTH - LEFT
        left = at - width if flipped else at
        row = max((r + 1 for start, r in placed if start < left + width), default=0) % MOST_ROWS
        placed.append((left, row))

        colour, top = TONES[mark.tone], 1 + (row + 1) * ROW / HEIGHT
        axes.axvline(mark.x, 1, top, color=colour, linewidth=0.8, clip_on=False)
        if not over_map:  # pale and behind, so that it hides no peak
            thickness, alpha = (5, 0.22) if mark.tone else (0.8, 0.45)
            axes.axvline(mark.x, color=colour, linewidth=thickness, alpha=alpha, zorder=1.5)
        beside = offset_copy(
            axes.get_xaxis_transform(),
            axes.get_figure(),  # type: ignore[arg-type]
            x=-3 if flipped else 3,
            y=4 + row * ROW,
            units="points",
        )
        side, weight = "right" if flipped else "left", "bold" if mark.tone else "normal"
        axes.text(mark.x, 1, name, transform=beside, color=colour, ha=side, weight=weight)
    return max((row + 1 for _, row in placed), default=0)


def _inline(document: str) -> str:
    """Without the prologue, the style that would leak into the page, and needless digits.

    Only tags are changed: in text, matplotlib has already escaped "<" and ">".
    """
    box = re.search(r'viewBox="[^"]*"', document)
    assert box
    body = document[document.index("</defs>") + len("</defs>") :]

    def tidy(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="[^"]*"', "<g", tag[0])
        text = text if text.startswith("<image") else re.sub(r"(\.\d\d)\d+", r"\1", text)
        return re.sub(r"\s+", " ", text)

    return f'<svg {box[0]} aria-hidden="true">' + re.sub(r"<[^>]*>(?:\n *)?", tidy, body)
