"""Files that repeat their headings for each stretch of samples, as LabVIEW and loggers do."""

import re
from contextlib import suppress

from drivers.errors import InputError
from drivers.recordings.text.grid import Row
from drivers.recordings.text.layout import Layout
from drivers.recordings.text.settings import stated_rates
from drivers.recordings.text.stamps import DATE, Stamps

_CLOCK_JITTER_S = 0.1  # how late a computer may stamp a segment whose offset follows on


class Segments:
    def __init__(self, layout: Layout) -> None:
        self.samples = 0  # in the present segment
        self._layout = layout
        self._stamps = Stamps()
        self._starts_s = _starts_s(layout.above, self._stamps)

    def begins(self, text: list[Row]) -> bool:
        heading = self._layout.heading.text.strip()
        return any(row.text.strip() == heading for row in text)

    def lost_before(self, text: list[Row]) -> float | None:
        """As in `Chunk`. Unless the file shows that a segment follows on, it is taken not to."""
        layout = self._layout
        before, self._starts_s = self._starts_s, _starts_s(text, self._stamps)
        samples, self.samples = self.samples, 0
        if not layout.rates:
            return 0.0
        rate = layout.rates[0]
        for other in stated_rates(text, layout.notation, None)[:1]:
            if abs(other.hz / rate.hz - 1) > 1e-3:
                raise InputError(
                    f'line {other.line}: "{other.text}" differs from "{rate.text}" on line '
                    f"{rate.line}; put each sample rate in a file of its own"
                )
        keys = before.keys() & self._starts_s.keys()
        missing = {key: (self._starts_s[key] - before[key]) * rate.hz - samples for key in keys}
        # LabVIEW rounds its interval to six decimals.
        slack = 0.5 + samples * min(5e-7 * rate.hz, 1e-3)
        paused = missing.get("clock", 0.0) > slack + _CLOCK_JITTER_S * rate.hz
        if not paused and any(abs(count) <= slack for count in missing.values()):
            return None
        return max([0.0, *missing.values()])


def _starts_s(text: list[Row], stamps: Stamps) -> dict[str, float]:
    starts, date = {}, ""
    for row in text:
        with suppress(ValueError):
            if row.cell(0) == "X0":
                starts["offset"] = float(row.cell(1).replace(",", "."))
            elif row.cell(0) == "Date" and re.fullmatch(DATE, row.cell(1)):
                date = row.cell(1)
            elif row.cell(0) == "Time":
                starts["clock"] = stamps.seconds(f"{date} {row.cell(1)}".strip())
    return starts
