"""The part of `statorwatch simulate` that writes a controller's table."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from drivers.controllers import table
from drivers.controllers.base import PolledSettings, SlowInput
from drivers.controllers.table.units import converting
from drivers.errors import InputError
from drivers.progress import progress_bar
from drivers.recordings.writers import for_source, whole_file
from edge.config.schema import Config
from edge.config.values import as_table
from sim.controller import CHUNK, DAY_S, RECORD_S, Logger, Site

NEW_YEAR = datetime(2023, 1, 1, tzinfo=UTC)
MOST_COLUMNS = 4096


def write_tables(
    output: Path, config: Config, site: Site, duration_s: float, force: bool
) -> Iterator[str]:
    """A file for each source of slow values. Gives what there is to say."""
    if output.suffix.lower() != ".csv":
        raise InputError(f"{output}: a controller's table is CSV; let the name end in .csv")
    if not (count := int(duration_s // RECORD_S)):
        raise InputError(f"{duration_s:g} s holds no ten-minute record; try --duration 180d")
    several = len(config.by_controller) > 1
    paths = {name: for_source(output, name * several) for name in config.by_controller}
    for path in paths.values():
        if path.exists() and not (force and path.is_file()):
            raise InputError(f"{path}: exists already; choose another name, or add --force")
    if not output.parent.is_dir():
        raise InputError(f"{output}: its folder does not exist; create it, or choose another")
    for name, (source, channels) in config.by_controller.items():
        _write(paths[name], _Layout(*as_table(source, channels)), site, count)
        names = ", ".join(channel.name for channel in channels)
        yield f"Wrote {paths[name]}: {count * RECORD_S / DAY_S:g} days of simulated {names}."
        if isinstance(source, PolledSettings):
            yield (
                'To replay it, copy the config, with only type = "table" in that source, and each '
                "channel's name as its input."
            )
    for fault in site.faults:
        late = ", which is after the table's end" * (fault.onset_s >= duration_s)
        yield f"Fault: {fault}{late}."
    if not site.faults:
        yield "The machine is healthy."


class _Layout:
    """The table that a source expects."""

    def __init__(self, source: table.Settings, channels: Sequence[SlowInput]) -> None:
        self.decimal = source.decimal or "."
        self.where = [str(value) for value in source.where.values()]
        # A heading such as "Power (MW)" states a scale.
        self.channels = [converting(c, str(c.input), [], []) for c in channels]
        keys = [source.time or "time", *source.where, *(c.input for c in channels)]
        names = ["time", *source.where, *(c.name for c in channels)]
        numbered = {key for key in keys if isinstance(key, int)}
        if max(numbered, default=0) > MOST_COLUMNS:
            raise InputError(f"column {max(numbered)} is too far out; keep to {MOST_COLUMNS}")
        free = (number for number in range(1, 2 * MOST_COLUMNS) if number not in numbered)
        numbers = {key: key if isinstance(key, int) else next(free) for key in dict.fromkeys(keys)}
        self._columns = [numbers[key] - 1 for key in keys]
        self.heading = self.row(
            [k if isinstance(k, str) else n for k, n in zip(keys, names, strict=True)]
        )

    def row(self, cells: list[str]) -> list[str]:
        """From the time, the cells of `where` and the channels' values, in that order."""
        row = [""] * (max(self._columns) + 1)
        for column, cell in zip(self._columns, cells, strict=True):
            row[column] = cell
        return row


def _write(path: Path, layout: _Layout, site: Site, count: int) -> None:
    with whole_file(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, delimiter="," if layout.decimal == "." else ";")
        writer.writerow(layout.heading)
        writer.writerows(_rows(layout, site, count))


def _rows(layout: _Layout, site: Site, count: int) -> Iterator[list[str]]:
    logger, names = Logger(site), [channel.name for channel in site.channels]
    columns = [names.index(channel.name) for channel in layout.channels]
    scales, offsets = np.array([(c.scale, c.offset) for c in layout.channels]).T
    at = NEW_YEAR + timedelta(days=site.start_day)
    with progress_bar("Simulating the controller") as show:
        for done in range(0, count, CHUNK):
            records = (logger.read(min(CHUNK, count - done))[:, columns] - offsets) / scales
            for record in records.tolist():
                at += timedelta(seconds=RECORD_S)
                cells = [f"{value:.8g}".replace(".", layout.decimal) for value in record]
                yield layout.row([at.isoformat(), *layout.where, *cells])
            show(done, count)
