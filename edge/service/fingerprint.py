"""Digests of a set-up. Saved evidence and open alarms carry them, so their text is a stored format.

Every label is spelled out here, and none is read from the code: classes and fields can be renamed
freely. A new setting goes among the optional ones, which count only once a site uses them.
"""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

from edge.findings import Subject
from edge.machine import Bearing, BearingOrders, Channel, Gear, Machine, Shaft
from edge.options import Band, Limit, Options, VibrationOptions


class _Record(NamedTuple):
    label: str
    fields: dict[str, Any]
    optional: dict[str, tuple[Any, Any]] = {}  # noqa: RUF012  # each value, and its default


def digest(value: Any, optional: bool = True) -> str:
    """Evidence that 9071e4b saved knows none of the `optional` settings."""
    return hashlib.sha256(_text(value, optional).encode()).hexdigest()[:16]


def setup_for(subject: Subject, machine: Machine, options: Options) -> tuple[object, ...]:
    """The part of a set-up that a judgement of one subject may depend on."""
    own = tuple(bearing for bearing in machine.bearings if bearing.name == subject.component)
    return replace(machine, name="", bearings=own, bare_bearings=()), options


def _text(value: Any, optional: bool) -> str:
    if record := _record(value):
        used = {k: v for k, (v, default) in record.optional.items() if optional and v != default}
        fields = (f"{key}={_text(item, optional)}" for key, item in (record.fields | used).items())
        return f"{record.label}({', '.join(fields)})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{k!r}: {_text(v, optional)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(_text(item, optional) for item in value)}]"
    if isinstance(value, tuple):
        return f"({', '.join(_text(item, optional) for item in value)}{',' * (len(value) == 1)})"
    return repr(value)


def _record(it: Any) -> _Record | None:
    match it:
        case Machine():
            return _Record(
                "Machine",
                {
                    "name": it.name,
                    "speed_rpm": it.speed_rpm,
                    "channels": it.channels,
                    "generator": it.generator,
                    "pole_pairs": it.pole_pairs,
                    "grid_hz": it.grid_hz,
                    "rated_current_a": it.rated_current_a,
                    "blades": it.blades,
                    "gear_ratio": it.gear_ratio,
                    "bearings": it.bearings,
                    "gears": it.gears,
                },
                {
                    "bare_bearings": (it.bare_bearings, ()),
                    "grid_unbalance_percent": (it.grid_unbalance_percent, None),
                    "speed_bands_rpm": (it.speed_bands_rpm, ()),
                },
            )
        case Channel():
            return _Record(
                "Channel",
                {
                    "name": it.name,
                    "kind": it.kind,
                    "scale": it.scale,
                    "bearings": it.bearings,
                    "pulses_per_rev": it.pulses_per_rev,
                    "shaft": it.shaft,
                },
                {"gears": (it.gears, ()), "line_to_line": (it.line_to_line, False)},
            )
        case Shaft():
            return _Record(
                "Shaft", {"name": it.name, "ratio": it.ratio}, {"error": (it.error, 0.0)}
            )
        case Bearing():
            fields = {"name": it.name, "orders": it.orders, "shaft": it.shaft}
            return _Record("Bearing", fields, {"turning": (it.turning, "inner")})
        case BearingOrders():
            races = {"outer": it.outer, "inner": it.inner}
            return _Record("BearingOrders", races | {"ball_spin": it.ball_spin, "cage": it.cage})
        case Gear():
            shafts = {"name": it.name, "input": it.input, "output": it.output}
            orders = {"mesh_order": it.mesh_order, "tooth_orders": it.tooth_orders}
            return _Record("Gear", {**shafts, **orders}, {"planet": (it.planet, None)})
        case Options():
            return _Record(
                "Options",
                {
                    "false_alarms_per_year": it.false_alarms_per_year,
                    "bearing_method": it.bearing_method,
                    "imbalance_method": it.imbalance_method,
                    "asymmetry_method": it.asymmetry_method,
                    "vibration": it.vibration,
                },
            )
        case VibrationOptions():
            return _Record(
                "VibrationOptions",
                {
                    "method": it.method,
                    "rest_s": it.rest_s,
                    "velocity_band_hz": it.velocity_band_hz,
                    "limits": it.limits,
                    "channel_limits": it.channel_limits,
                },
                {
                    "bands": (it.bands, ()),
                    "channel_bands": (it.channel_bands, {}),
                    "settled_rest_s": (it.settled_rest_s, 60.0),
                },
            )
        case Limit():
            return _Record("Limit", {"warning": it.warning, "alarm": it.alarm})
        case Band():
            fields = {"name": it.name, "velocity": it.velocity, "band_hz": it.band_hz}
            return _Record("Band", {**fields, "period_s": it.period_s})
    return None
