"""Reports as text, and logs that are too long to make by running the service."""

from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser

import numpy as np

from edge.alarms.book import AlarmBook
from edge.alarms.records import Request
from edge.clock import stamp
from edge.store.log import Log
from edge.store.reader import Spell
from edge.store.trends import Period
from tests.support.service import Hardware, finding

DAY_S = 86400
START = datetime(2025, 3, 1, tzinfo=UTC)
OFF_DAYS = (100, 10)  # after this many days monitored, the power is off for this many
STOPPED_DAYS = (200, 230)  # days monitored in which the turbine stands
PEAK_DAY, PEAK_RPM = 50, 999.0


class Page(HTMLParser):
    """`text` is what a reader sees; `tags` has each element's name and attributes."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._words = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)

    def count(self, tag):
        return sum(name == tag for name, _ in self.tags)


def currents(seconds):
    """Three healthy currents of 100 A peak, at 600 rpm on the test site's machine."""
    source = Hardware([])
    source.open()
    return source.samples(seconds)


def year_log(directory, alarms=0):
    """365 days monitored, by the hour and then by the minute, as the service keeps them."""

    def wall(clock_s):
        off_days = OFF_DAYS[1] * (clock_s >= OFF_DAYS[0] * DAY_S)
        return START + timedelta(days=off_days, seconds=clock_s)

    random = np.random.default_rng(1)
    book = AlarmBook(now=lambda: wall(log.time_s))
    log = Log(directory, book)
    hours, minutes = range(0, 358 * DAY_S, 3600), range(358 * DAY_S, 365 * DAY_S, 60)
    for number, start_s in enumerate((*hours, *minutes)):
        day = start_s / DAY_S
        values = {"score/sensors/sensor/ia": 0.0}
        if not STOPPED_DAYS[0] <= day < STOPPED_DAYS[1]:
            rpm = 560 + 90 * np.sin(day / 3) + 20 * random.standard_normal()
            values |= {"speed_rpm": PEAK_RPM if day == PEAK_DAY else rpm, "current_a": rpm / 8}
            values["score/winding/stator_winding/stator"] = 0.2 * random.random()
            for fault in ("inner", "roller", "cage", "outer"):
                score = 0.25 * random.random() + (fault == "outer") * max(day - 320, 0) / 30
                values[f"score/bearing_current/bearing_{fault}/main"] = score
        rows = {name: (0.9 * value, 0.95 * value, value, 60) for name, value in values.items()}
        span_s = 3600 if start_s in hours else 60
        log.add_period(Period(stamp(wall(start_s)), start_s, span_s, "measured", rows))
        if number % 1000 == 0:
            assert log.commit()

    first_s, last_s = (day * DAY_S for day in STOPPED_DAYS)
    log.add_spell(Spell("blind", stamp(wall(first_s)), first_s, last_s - first_s, 1, "stopped"))
    for day in range(5, 300, 30):
        at = stamp(wall(day * DAY_S))
        log.add_spell(Spell("gap", at, day * DAY_S, 2.0, 3, f"{day} samples were lost"))
    for number in range(alarms):
        log.time_s = 345 * DAY_S * (number + 1) / alarms
        book.advance(log.time_s)
        log.add_events(book.judge([finding(time_s=log.time_s)], "measured"))
        if number < alarms - 1:
            log.add_events(book.handle(Request("close", "night shift", f"greased, visit {number}")))
        if number % 200 == 0:
            assert log.commit()
    log.time_s = 365 * DAY_S
    assert log.commit()
    log.close()
