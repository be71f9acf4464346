"""Chooses where the shaft's rotation comes from, and checks it against what the signal shows."""

from dataclasses import replace

from edge.dsp.signals import Reference, Rotation, Sensed, Speed
from edge.dsp.speed.faint import ShaftLine
from edge.dsp.speed.rotation import SpeedChannel, SynchronousCurrent, within_range
from edge.dsp.speed.sensorless import MeshLines, StatorLines
from edge.dsp.speed.shaft_line import ShaftChecked, objection
from edge.dsp.speed.stated import StatedSpeed
from edge.machine import ORDER_TOLERANCE, Machine

# EN 50160 keeps a grid within 1 % and an island within 2 %; a crystal is 200 times better still.
_GRID_TOLERANCE = 0.02
_HOPS_TO_SETTLE = 3
# The time between cross-checks doubles from the first to the second, since a search costs several
# times the rest of a hop's work. It falls back when the speed drops out or leaps.
_REST_S, _LONG_REST_S = 60.0, 600.0
_LEAP = 0.1  # from one hop to the next; a sensor that loses one pulse of eight leaps by more
_EAGER_SEARCHES = 4  # that find nothing, before a rest; a short recording gives no more
_LAPSE_SEARCHES = 150  # that find nothing, before a doubt is dropped: it must not blind for good


def reference_for(machine: Machine, rate_hz: float, by_shaft: bool = True) -> Reference:
    """`by_shaft` allows the shaft's own line to stand in for the meshes."""
    has_current = bool(machine.rows("current"))
    combs: list[StatorLines | MeshLines] = []
    if has_current and machine.generator == "doubly-fed":
        combs.append(StatorLines(machine, rate_hz))
    if machine.shows_meshes:
        combs.append(MeshLines(machine, rate_hz))
    sensors = [SpeedChannel(machine, rate_hz) for _ in machine.rows("speed")]

    reference: Reference
    if machine.speed_from == "current":
        reference = _FirstOf(SynchronousCurrent(machine), *sensors)
    elif machine.speed_from in ("channel", "stated"):
        reference = sensors[0] if sensors else StatedSpeed(machine)
        if combs:
            reference = CrossChecked(machine, reference, combs[0])
        reference = ShaftChecked(machine, rate_hz, reference)
    elif by_shaft and machine.shows_shaft:
        reference = ShaftLine(machine, rate_hz, combs[0] if combs else None)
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


class _Doubt:
    """A debounced message: it is set or cleared only after several hops in a row."""

    def __init__(self) -> None:
        self.message = ""
        self._against = 0

    @property
    def settled(self) -> bool:
        return not self._against

    def see(self, message: str) -> None:
        self._against = self._against + 1 if bool(message) != bool(self.message) else 0
        if self._against >= _HOPS_TO_SETTLE:
            self.message, self._against = message, 0


class CrossChecked:
    """A stated speed or a speed channel, which a comb checks every minute to ten.

    The stator's lines take over from a speed that they contradict. The meshes only object, since
    it may be a tooth count that is wrong.
    """

    def __init__(self, machine: Machine, claimed: Reference, comb: StatorLines | MeshLines) -> None:
        self.margin_s = claimed.margin_s
        self._machine, self._claimed, self._comb = machine, claimed, comb
        self._doubt = _Doubt()
        self._checked_s, self._rest_s = float("-inf"), 0.0
        self._claimed_hz = 0.0
        self._vain_searches = 0

    def follow(self, sensed: Sensed) -> Speed:
        speed = self._claimed.follow(sensed)
        takes_over = isinstance(self._comb, StatorLines)
        seen, claimed_hz = None, speed.rotation.speed_hz if speed.rotation else 0.0
        if not claimed_hz or abs(self._claimed_hz / claimed_hz - 1) > _LEAP:
            self._rest_s = min(self._rest_s, _REST_S)
        self._claimed_hz = claimed_hz
        due = sensed.end_s >= self._checked_s + self._rest_s
        if speed.rotation and (sensed.track or not takes_over) and due:
            seen = self._comb.search(sensed)
            if seen:
                self._doubt.see(self._objection(speed.rotation, seen))
            self._vain_searches = 0 if seen else self._vain_searches + 1
            if self._vain_searches >= _LAPSE_SEARCHES:
                self._doubt = _Doubt()
            decided = self._doubt.settled if seen else self._vain_searches >= _EAGER_SEARCHES
            if decided and not (takes_over and self._doubt.message):
                longer_s = min(max(2 * self._rest_s, _REST_S), _LONG_REST_S)
                self._rest_s = _REST_S if self._doubt.message else longer_s
                self._checked_s = sensed.end_s
        if not (doubt := self._doubt.message):
            return speed
        if takes_over and speed.rotation:
            usable = seen and within_range(seen, self._machine)
            return Speed(seen if usable else None, "" if usable else doubt, speed.turning, doubt)
        rotation = speed.rotation and replace(speed.rotation, doubt=doubt)
        return replace(speed, rotation=rotation, doubt=doubt)

    def _objection(self, claimed: Rotation, seen: Rotation) -> str:
        # A smaller error still leaves a bearing's line inside its window.
        allowed = ORDER_TOLERANCE + claimed.error + seen.error
        if abs(claimed.speed_hz / seen.speed_hz - 1) <= allowed:
            return ""
        return objection(
            self._machine, claimed.speed_hz, seen.speed_hz, self._comb.name, self._comb.depends_on
        )


class GridChecked:
    """Checks the sample clock against the grid, since its error is in every speed and frequency."""

    def __init__(self, machine: Machine, inner: Reference) -> None:
        assert machine.grid_hz
        self.margin_s = inner.margin_s
        self._grid_hz, self._inner = machine.grid_hz, inner
        self._doubt = _Doubt()

    def follow(self, sensed: Sensed) -> Speed:
        if sensed.track:
            self._doubt.see(self._objection(sensed.track.frequency_hz))
        speed = self._inner.follow(sensed)
        return replace(speed, doubt=self._doubt.message) if self._doubt.message else speed

    def _objection(self, seen_hz: float) -> str:
        off = self._grid_hz / seen_hz - 1
        if abs(off) <= _GRID_TOLERANCE:
            return ""
        return (
            f"the grid reads {seen_hz:.1f} Hz, not {self._grid_hz:g} Hz, so speeds are "
            f"{100 * abs(off):.0f} % off: the sampling clock seems to run "
            f"{'fast' if off > 0 else 'slow'}; check sample_rate_hz and grid_hz"
        )
