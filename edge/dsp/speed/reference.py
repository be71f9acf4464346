"""Where the shaft's rotation comes from. `reference_for` is the one place that chooses."""

from edge.dsp.signals import Reference, Sensed, Speed
from edge.dsp.speed import rotation as shaft
from edge.dsp.speed.checked import CrossChecked, GridChecked
from edge.dsp.speed.combs import MeshLines, StatorLines
from edge.dsp.speed.stated import Stated
from edge.machine import RANGE_MARGIN, Machine

__all__ = ["Reference", "Sensed", "Speed", "reference_for"]

_LONGEST_PULSE_MARGIN_S = 20.0


def reference_for(machine: Machine, rate_hz: float) -> Reference:
    has_current = bool(machine.rows("current"))
    combs: list[StatorLines | MeshLines] = []
    if has_current and machine.generator == "doubly-fed":
        combs.append(StatorLines(machine, rate_hz))
    if machine.gears and machine.rows("vibration"):
        combs.append(MeshLines(machine, rate_hz))
    sensors = [_Sensor(machine, rate_hz) for _ in machine.rows("speed")]

    reference: Reference
    if machine.speed_from == "current":
        reference = _FirstOf(_Fundamental(machine), *sensors)
    elif machine.speed_from in ("channel", "stated"):
        reference = sensors[0] if sensors else Stated(machine)
        if combs:
            reference = CrossChecked(machine, reference, combs[0])
    else:
        reference = _FirstOf(*combs)
    return GridChecked(machine, reference) if has_current and machine.grid_tied else reference


class _FirstOf:
    """The first of some references that knows the rotation, or else the first that says why not."""

    def __init__(self, *references: Reference) -> None:
        self._references = references
        self.margin_s = max((reference.margin_s for reference in references), default=0.0)

    def follow(self, sensed: Sensed) -> Speed:
        declined = Speed()
        for reference in self._references:
            speed = reference.follow(sensed)
            if speed.rotation:
                return speed
            declined = declined if declined.trouble else speed
        return declined


class _Sensor:
    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        [self._row] = machine.rows("speed")
        channel = machine.channels[self._row]
        self.margin_s = 0.0
        if channel.pulses_per_rev:  # room for a whole pulse period on each side of a hop
            slowest_hz = (1 - RANGE_MARGIN) * machine.shaft_hz[0]
            period_s = 1 / (channel.pulses_per_rev * channel.shaft.ratio * slowest_hz)
            self.margin_s = min(1.1 * period_s, _LONGEST_PULSE_MARGIN_S)

    def follow(self, sensed: Sensed) -> Speed:
        channel = self._machine.channels[self._row]
        rotation = shaft.from_sensor(
            channel, self._row, sensed.window, sensed.start_s, self._rate_hz
        )
        if not rotation or not sensed.quality[self._row].finite:
            turning = False if sensed.quality[self._row].finite else None
            return Speed(None, f"{channel.name} shows no steady turning", turning)
        return shaft.if_in_range(rotation, self._machine, channel.name)


class _Fundamental:
    """A synchronous generator's current is in step with its shaft."""

    margin_s = 0.0

    def __init__(self, machine: Machine) -> None:
        assert machine.pole_pairs
        self._pole_pairs = machine.pole_pairs

    def follow(self, sensed: Sensed) -> Speed:
        if not sensed.track:
            return Speed()
        return Speed(shaft.from_track(sensed.track, self._pole_pairs), turning=True)
