"""National Instruments TDMS files, streamed, with their scaling applied."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import require
from drivers.recordings import words
from drivers.recordings.arrays import Array, Series, Timeline, recording_of
from drivers.recordings.base import Floats, Recording, check_signal_count, damage_reported
from drivers.recordings.clock import tidy
from drivers.recordings.stored import floats
from drivers.recordings.tdms_segments import TIME_STAMP, Node, Segments


class _Channel(NamedTuple):
    path: str
    group: str
    name: str
    node: Node
    levels: tuple[dict[str, Any], ...]  # its own properties, its group's and the file's

    @property
    def unit(self) -> str:
        unit = self.node.properties.get("unit_string")
        return unit if isinstance(unit, str) else ""


def load(path: Path) -> Recording:
    require("nptdms.log", "formats").log_manager.set_level(logging.ERROR)
    file = path.open("rb")
    try:
        with damage_reported("TDMS"):
            segments = Segments(file, path.stat().st_size)
            groups = _groups(segments.nodes)
            names = [channel.name for group in groups for channel in group]
            check_signal_count(len(names))
            origin_s, notes = _origin_s(segments.nodes), segments.notes
            series = [one for group in groups for one in _series(group, names, origin_s, notes)]
            return recording_of("TDMS", series, file.close, notes)
    except BaseException:
        file.close()
        raise


def _groups(nodes: dict[str, Node]) -> list[list[_Channel]]:
    """Paths are written /'group'/'channel', with any quote in a name doubled."""
    names = {
        path: tuple(name.replace("''", "'") for name in re.findall(r"/'((?:[^']|'')*)'", path))
        for path in nodes
    }
    properties = {names[path]: node.properties for path, node in nodes.items()}
    groups: dict[str, list[_Channel]] = {name[0]: [] for name in names.values() if len(name) == 1}
    for path, name in names.items():
        if len(name) == 2:
            levels = tuple(properties.get(name[:depth], {}) for depth in (2, 1, 0))
            channel = _Channel(path, name[0], name[1], nodes[path], levels)
            groups.setdefault(name[0], []).append(channel)
    return list(groups.values())


def _origin_s(nodes: dict[str, Node]) -> int:
    """A whole second near the start. Counted from 1904, a float would lose the microseconds."""
    for node in nodes.values():
        if node.waveform.first and node.waveform.dated:
            return node.waveform.first[0].seconds
        if node.kind == TIME_STAMP and node.length:
            return int(node.values[None].raw(0, 1)["seconds"][0])
    return 0


def _series(
    group: list[_Channel], all_names: list[str], origin_s: int, notes: list[str]
) -> Iterator[Series]:
    arrays = {c.path: _array(c, origin_s, notes) for c in group if c.node.length}
    channels = [channel for channel in group if channel.path in arrays]
    times = [c for c in channels if c.node.kind == TIME_STAMP or words.names_time(c.name)]
    timelines = {
        c.node.length: line for c in reversed(times) if (line := _timeline(c, arrays[c.path]))
    }
    for channel in channels:
        node, full = channel.node, f"{channel.group}/{channel.name}"
        timeline = timelines.get(node.length)
        if node.kind == TIME_STAMP or (channel in times and timeline):
            continue
        rate_hz, flaw = _rate_hz(*channel.levels), ""
        if len(node.waveform.intervals) > 1:
            listed = " then ".join(f"{1 / step:g} Hz" for step in node.waveform.intervals)
            flaw = f'the sample rate of "{full}" changes ({listed}); export the part with one rate'
        waveform = not timeline or node.waveform.dated
        yield Series(
            channel.name if all_names.count(channel.name) == 1 else full,
            arrays[channel.path],
            rate_hz,
            timeline,
            channel.unit,
            (channel.name, full, f"{channel.group}.{channel.name}", channel.path),
            node.waveform.start_s(origin_s) if waveform else None,
            node.waveform.gaps(rate_hz) if rate_hz else None,
            flaw,
        )


def _array(channel: _Channel, origin_s: int, notes: list[str]) -> Array:
    node = channel.node
    scalings = require("nptdms.scaling", "formats")

    def part(start: int, stop: int) -> Floats:
        raw = {scaler: stored.raw(start, stop) for scaler, stored in node.values.items()}
        if node.kind == TIME_STAMP:
            return floats(raw[None]["seconds"] - origin_s + raw[None]["fraction"] * 2.0**-64)
        if node.bit is not None:
            raw = {scaler: values >> node.bit & 1 for scaler, values in raw.items()}
        if scaling is None:
            return floats(raw[None])
        return floats(scaling.scale(SimpleNamespace(data=raw.pop(None, None), scaler_data=raw)))

    try:
        scaling = scalings.get_scaling(*channel.levels)
        part(0, 1)
    except Exception:  # npTDMS has no one error for a scale that it cannot apply
        notes.append(f'the scale of "{channel.name}" cannot be applied, so its values are missing')
        return Array(node.length, lambda start, stop: np.full(stop - start, np.nan))
    if (
        scaling is None
        and "NI_Scale[0]_Scale_Type" in node.properties
        and (node.properties.get("NI_Scaling_Status") != "scaled")
    ):
        notes.append(f'"{channel.name}" has a kind of scale that is not applied; set its scale')
    return Array(node.length, part)


def _timeline(channel: _Channel, times: Array) -> Timeline | None:
    unit_s = words.seconds_in(channel.unit) or words.time_unit_s(channel.name)
    return Timeline.fit(times, 1.0 if channel.node.kind == TIME_STAMP else unit_s)


def _rate_hz(*levels: dict[str, Any]) -> float | None:
    """The channel's own properties come first, then its group's, then the file's."""
    for properties in levels:
        axis_unit = str(properties.get("wf_xunit_string", ""))
        for name in sorted(properties, key=lambda name: name != "wf_increment"):
            key, value = words.rate_key(name), properties[name]
            if key and isinstance(value, int | float):
                unit = axis_unit if name == "wf_increment" else key[1]
                if key[0] == "interval" and unit and not words.seconds_in(unit):
                    return None  # a spectrum, or samples taken by angle
                if rate_hz := words.stated_rate_hz(key[0], value, unit):
                    return tidy(rate_hz)
    return None
