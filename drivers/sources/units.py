"""The unit that a recording states, against what its channel measures."""

import re

from drivers.errors import InputError
from drivers.recordings.base import Signal
from drivers.recordings.words import plain
from drivers.sources.base import GRAVITY, Input

# Amperes, volts or m/s2 in one of each unit, by the kind of channel.
_SIZES = {
    "current": {"a": 1.0, "ma": 1e-3, "ka": 1e3},
    "voltage": {"v": 1.0, "mv": 1e-3, "kv": 1e3},
    "vibration": {
        "m/s2": 1.0,
        "mm/s2": 1e-3,
        "in/s2": 0.0254,
        "g": GRAVITY,
        "mg": GRAVITY / 1000,
    },
}
_VELOCITY_OR_DISPLACEMENT = r"([mcuμ]?m|in|inch)(/s|/sec)?|ips|mils?"


def conversion(channel: Input, signal: Signal) -> float:
    """What to multiply the samples by. A channel's own `scale` takes the place of this."""
    if channel.kind == "vibration" and re.fullmatch(_VELOCITY_OR_DISPLACEMENT, _unit(signal)):
        raise InputError(
            f'"{signal.name}" is in {signal.unit}, and channel "{channel.name}" needs '
            "acceleration; export the signal in m/s2 or g"
        )
    return 1.0 if "scale" in channel.model_fields_set else _size(channel, signal) or 1.0


def scale_note(channel: Input, signal: Signal) -> str | None:
    """Says so where the config's `scale` is not what the file itself states."""
    if signal.scale and signal.scale != channel.scale:
        captured = f'"{signal.name}" was captured with scale = {signal.scale:g}'
        return f"{captured}; {channel.scale:g} is used"
    size = _size(channel, signal)
    if size and size != 1 and abs(channel.scale) == 1 and "scale" in channel.model_fields_set:
        return (
            f'"{signal.name}" is in {signal.unit}, but scale = {channel.scale:g} is used; '
            f"remove the scale, or set it to {size * channel.scale:g}"
        )
    return None


def _size(channel: Input, signal: Signal) -> float | None:
    return _SIZES.get(channel.kind, {}).get(_unit(signal))


def _unit(signal: Signal) -> str:
    """One spelling for "m/s²", "m/s^2" and "m/s/s", and for "g rms" and "g"."""
    return re.sub(r"[ ^*]|rms$|pk$|peak$", "", plain(signal.unit)).replace("/s/s", "/s2")
