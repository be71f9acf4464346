"""Where the shaft's rotation comes from. `reference_for` is the one place that chooses."""

from dataclasses import dataclass
from typing import Protocol

from edge.dsp import rotation as shaft
from edge.dsp.signals import Quality, Rotation, Track
from edge.dsp.windows import Window
from edge.machine import RANGE_MARGIN, Machine


@dataclass(frozen=True)
class Sensed:
    """One hop, as far as it can be taken without the shaft's rotation."""

    window: Window
    start_s: float
    end_s: float
    quality: list[Quality]
    track: Track | None


@dataclass(frozen=True)
class Speed:
    """A reference's answer for one hop. The fields mean what those of `Hop` do."""

    rotation: Rotation | None = None
    trouble: str = ""
    turning: bool | None = None
    doubt: str = ""


class Reference(Protocol):
    def follow(self, sensed: Sensed) -> Speed:
        """Called for every hop, in order."""


def reference_for(machine: Machine, rate_hz: float) -> Reference:
    match machine.speed_from:
        case "current":
            sensor = _Sensor(machine, rate_hz) if machine.rows("speed") else _Unknown()
            return _Fundamental(machine, sensor)
        case "channel":
            return _Sensor(machine, rate_hz)
        case "stated":
            return _Stated(machine)
    return _Unknown()


class _Unknown:
    def follow(self, sensed: Sensed) -> Speed:
        return Speed()


class _Stated:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def follow(self, sensed: Sensed) -> Speed:
        machine = self._machine
        if machine.speed_bands_rpm:
            return Speed(trouble="it is not known which of the two speeds is in use")
        speed_hz = sum(machine.shaft_hz) / 2
        return Speed(shaft.steady(sensed.start_s, sensed.end_s, speed_hz, machine.speed_tolerance))


class _Sensor:
    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        [self._row] = machine.rows("speed")

    def follow(self, sensed: Sensed) -> Speed:
        channel = self._machine.channels[self._row]
        rotation = shaft.from_sensor(
            channel, self._row, sensed.window, sensed.start_s, self._rate_hz
        )
        if not rotation or not sensed.quality[self._row].finite:
            turning = False if sensed.quality[self._row].finite else None
            return Speed(None, f"{channel.name} shows no steady turning", turning)
        low_hz, high_hz = self._machine.shaft_hz
        fast_enough = rotation.speed_hz >= (1 - RANGE_MARGIN) * low_hz
        if fast_enough and rotation.speed_hz <= (1 + RANGE_MARGIN) * high_hz:
            return Speed(rotation, turning=True)
        return Speed(None, f"{channel.name} shows a speed outside speed_rpm", fast_enough)


class _Fundamental:
    """A synchronous generator's current is in step with its shaft. A sensor stands in for it."""

    def __init__(self, machine: Machine, sensor: Reference) -> None:
        assert machine.pole_pairs
        self._pole_pairs = machine.pole_pairs
        self._sensor = sensor

    def follow(self, sensed: Sensed) -> Speed:
        if sensed.track:
            return Speed(shaft.from_track(sensed.track, self._pole_pairs), turning=True)
        return self._sensor.follow(sensed)
