"""Holds a stated speed, a speed channel and the sample clock against what the signal shows."""

from dataclasses import replace

from edge.dsp.signals import Reference, Rotation, Sensed, Speed
from edge.dsp.speed.combs import MeshLines, StatorLines
from edge.dsp.speed.rotation import within_range
from edge.machine import ORDER_TOLERANCE, Machine

# EN 50160 keeps a grid within 1 % and an island within 2 %; a crystal is 200 times better still.
GRID_TOLERANCE = 0.02
HOPS_TO_SETTLE = 3
_REST_S = 60.0  # a search costs several times the rest of a hop's work
# A speed that has been borne out, or cannot be checked, and has since neither failed nor leapt.
_LONG_REST_S = 600.0
_LEAP = 0.1  # from one hop to the next; a sensor that loses one pulse of eight leaps by more
_EAGER_LOOKS = 4  # that find nothing, before a rest; a short recording gives no more
_LAPSE_LOOKS = 150  # that find nothing, before a doubt is dropped: it must not blind for good


class _Doubt:
    """Words that come and go only after several hops in a row, and do not change meanwhile."""

    def __init__(self) -> None:
        self.words = ""
        self._against = 0

    @property
    def settled(self) -> bool:
        return not self._against

    def see(self, words: str) -> None:
        self._against = self._against + 1 if bool(words) != bool(self.words) else 0
        if self._against >= HOPS_TO_SETTLE:
            self.words, self._against = words, 0


class CrossChecked:
    """A stated speed or a speed channel, which a comb checks every minute to ten.

    The stator's lines take over from a speed that they contradict. The meshes only object, since
    it may be a tooth count that is wrong.
    """

    def __init__(
        self, machine: Machine, claimed: Reference, witness: StatorLines | MeshLines
    ) -> None:
        self.margin_s = claimed.margin_s
        self._machine, self._claimed, self._witness = machine, claimed, witness
        self._doubt = _Doubt()
        self._looked_s, self._rest_s = float("-inf"), 0.0
        self._claimed_hz = 0.0
        self._vain_looks = 0

    def follow(self, sensed: Sensed) -> Speed:
        speed = self._claimed.follow(sensed)
        takes_over = isinstance(self._witness, StatorLines)
        seen, claimed_hz = None, speed.rotation.speed_hz if speed.rotation else 0.0
        if not claimed_hz or abs(self._claimed_hz / claimed_hz - 1) > _LEAP:
            self._rest_s = min(self._rest_s, _REST_S)
        self._claimed_hz = claimed_hz
        due = sensed.end_s >= self._looked_s + self._rest_s
        if speed.rotation and (sensed.track or not takes_over) and due:
            seen = self._witness.search(sensed)
            if seen:
                self._doubt.see(self._objection(speed.rotation, seen))
            self._vain_looks = 0 if seen else self._vain_looks + 1
            if self._vain_looks >= _LAPSE_LOOKS:
                self._doubt = _Doubt()
            content = self._doubt.settled if seen else self._vain_looks >= _EAGER_LOOKS
            if content and not (takes_over and self._doubt.words):
                longer_s = min(max(2 * self._rest_s, _REST_S), _LONG_REST_S)
                self._rest_s = _REST_S if self._doubt.words else longer_s
                self._looked_s = sensed.end_s
        if not (doubt := self._doubt.words):
            return speed
        if takes_over and speed.rotation:
            usable = seen and within_range(seen, self._machine)
            return Speed(seen if usable else None, "" if usable else doubt, speed.turning, doubt)
        return replace(speed, doubt=doubt)

    def _objection(self, claimed: Rotation, seen: Rotation) -> str:
        # A smaller error still leaves a bearing's line inside its window.
        allowed = ORDER_TOLERANCE + claimed.error + seen.error
        if abs(claimed.speed_hz / seen.speed_hz - 1) <= allowed:
            return ""
        name, keys = "speed_rpm", "speed_rpm"
        for row in self._machine.rows("speed"):
            channel = self._machine.channels[row]
            name = channel.name
            keys = f"its {'pulses_per_rev' if channel.pulses_per_rev else 'scale'}, its shaft"
        return (
            f"{name} gives {60 * claimed.speed_hz:.0f} rpm, but {self._witness.name} shows "
            f"{60 * seen.speed_hz:.0f} rpm; check {keys} and {self._witness.depends_on}"
        )


class GridChecked:
    """The grid is a clock. If it seems off, every speed and frequency is off with it."""

    def __init__(self, machine: Machine, inner: Reference) -> None:
        assert machine.grid_hz
        self.margin_s = inner.margin_s
        self._grid_hz, self._inner = machine.grid_hz, inner
        self._doubt = _Doubt()

    def follow(self, sensed: Sensed) -> Speed:
        if sensed.track:
            self._doubt.see(self._objection(sensed.track.frequency_hz))
        speed = self._inner.follow(sensed)
        return replace(speed, doubt=self._doubt.words) if self._doubt.words else speed

    def _objection(self, seen_hz: float) -> str:
        off = self._grid_hz / seen_hz - 1
        if abs(off) <= GRID_TOLERANCE:
            return ""
        return (
            f"the grid reads {seen_hz:.1f} Hz, not {self._grid_hz:g} Hz, so speeds are "
            f"{100 * abs(off):.0f} % off: the sampling clock seems to run "
            f"{'fast' if off > 0 else 'slow'}; check sample_rate_hz and grid_hz"
        )
