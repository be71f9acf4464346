"""When a text file says that it was recorded: in its time column, or else in its header."""

import re
from datetime import datetime, timedelta

import numpy as np

from drivers.recordings import dates, words
from drivers.recordings.dates import DATE, STAMP
from drivers.recordings.text.cells import Row
from drivers.recordings.text.columns import Column
from drivers.recordings.text.layout import TextLayout
from drivers.recordings.text.timing import unit_from_size

# Names of settings, in letters alone. The dates of a calibration, an export or an end are not here.
_START = r"(start(ed)?|begin|trig(ger)?)"
_DATE_KEYS = (
    rf"(record(ed|ing)?|acqui(red|sition)|measure(d|ment)|capture[d]?|test|log(ging)?)?{_START}?"
    r"(date|time|date(and)?time|timestamp|at|on|datum|(uhr)?zeit|datum(uhr)?zeit)?(utc)?|t"
)
_TIME_KEYS = rf"{_START}?(time|(uhr)?zeit)(utc)?"  # a "recording time" may be a length
_DAY_S = 86_400.0


def started_at(layout: TextLayout) -> tuple[datetime | None, list[str]]:
    """And a note, if the date can be read in several ways."""
    counted = next(filter(None, map(_counted, layout.time_columns)), None)
    stamp = _stamp(layout)
    found = {counted} if counted else dates.moments(stamp)
    if len(found) > 1:
        return None, [f'its date is not used, since "{stamp}" does not show which is the month']
    if not found:
        return None, []
    fraction = layout.fraction
    extra_s = fraction.values[0] * (words.seconds_in(fraction.name) or 0) if fraction else 0.0
    return found.pop() + timedelta(seconds=float(np.nan_to_num(extra_s))), []


def _counted(column: Column) -> datetime | None:
    """From Unix time, or a spreadsheet's days."""
    first, last = column.values[[0, -1]].tolist()
    if column.stamped:
        return None
    unit_s = column.unit_s or unit_from_size(first, (last - first) / len(column.values))
    epoch = dates.SPREADSHEET_EPOCH if unit_s == _DAY_S else dates.UNIX_EPOCH
    return dates.moment(epoch, first * unit_s) if unit_s else None


def _stamp(layout: TextLayout) -> str:
    """The first row's date and time of day, with the header's for whichever it lacks."""
    row = layout.first_row
    stamps = [m for c in layout.time_columns if (m := STAMP.fullmatch(row.cell(c.index)))]
    if dated := [stamp[0] for stamp in stamps if stamp["date"]]:
        return max(dated, key=len)
    own_day = next((cell for cell in row.cells if re.fullmatch(DATE, cell)), "")
    own_time = next((stamp[0] for stamp in stamps if stamp["hour"] and not stamp["days"]), "")
    day, time = _in_header(layout.settings)
    if own_day or not time:  # beside a stated start, a column of times may count from zero
        day, time = own_day or day, own_time or time
    return f"{day} {time}"


def _in_header(rows: list[Row]) -> tuple[str, str]:
    """The date and the time of day. What is called a start wins, and then the lowest line."""
    days, times = [(False, 0, "")], [(False, 0, "")]
    for row in rows:
        text = " ".join(row.cells)[:200]
        day = re.search(DATE, text)
        time = STAMP.search(re.sub(DATE, lambda date: " " * len(date[0]), text))
        first = min((match.start() for match in (day, time) if match), default=0)
        key = re.sub(r"[\W\d_]", "", words.plain(text[:first]))
        rank = bool(re.search(_START, key)), row.line
        if day and re.fullmatch(_DATE_KEYS, key):
            days.append((*rank, day[0]))
        if time and re.fullmatch(_DATE_KEYS if day else _TIME_KEYS, key):
            times.append((*rank, time[0].strip()))
    return max(days)[2], max(times)[2]
