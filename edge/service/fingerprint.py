"""Digests of a set-up, which stay the same when a later release adds optional settings."""

import hashlib
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

from edge.findings import Subject
from edge.machine import Machine
from edge.methods.options import Options

# How many fields each class had in the first release, whose digests were of their `repr`.
_FIRST_FIELDS = {
    "Machine": 11,
    "Channel": 6,
    "Bearing": 3,
    "Gear": 5,
    "VibrationOptions": 5,
    "Limit": 2,
}


def digest(value: Any, first_release: bool = False) -> str:
    return hashlib.sha256(_text(value, first_release).encode()).hexdigest()[:16]


def bearing_on(subject: Subject, machine: Machine, options: Options) -> tuple[object, ...]:
    """The part of a set-up that a judgement of one subject may depend on."""
    own = tuple(bearing for bearing in machine.bearings if bearing.name == subject.component)
    return replace(machine, name="", bearings=own, bare_bearings=()), options


def _text(value: Any, first_release: bool) -> str:
    if is_dataclass(value):
        name, shown = type(value).__name__, []
        for place, field in enumerate(fields(value)):
            item = getattr(value, field.name)
            default = field.default if field.default_factory is MISSING else field.default_factory()
            if place < _FIRST_FIELDS.get(name, place + 1) or not (first_release or item == default):
                shown.append(f"{field.name}={_text(item, first_release)}")
        return f"{name}({', '.join(shown)})"
    if type(value) is tuple:
        return (
            f"({', '.join(_text(item, first_release) for item in value)}{',' * (len(value) == 1)})"
        )
    if isinstance(value, dict):
        return f"{{{', '.join(f'{k!r}: {_text(v, first_release)}' for k, v in value.items())}}}"
    return repr(value)
