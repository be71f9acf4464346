"""What is kept of one sensor's signal for one stage, no finer than its teeth need."""

import numpy as np

from edge.dsp.decimate import Decimator, factor_for
from edge.machine import RANGE_MARGIN, Gear
from edge.methods.base import Setup
from edge.methods.vibration.gears.bursts import BANDS, STEP
from edge.methods.vibration.gears.profiles import CELLS
from edge.methods.vibration.gears.tape import Single, Tape
from edge.methods.vibration.gears.wheels import HARMONICS, Wheel, wheels_of
from edge.methods.vibration.rest import Rest

# One average takes this many turns of its wheel, and no less than so many teeth and seconds.
TURNS, TEETH, SECONDS = 12, 600, 4.0
KNOCK_S = 0.0005  # about how long a housing rings


def span_revs(wheel: Wheel, top_hz: float) -> float:
    """The generator's revolutions that go into one average."""
    return max(max(TURNS * wheel.teeth, TEETH) / wheel.mesh_order, SECONDS * top_hz)


class Stage:
    def __init__(self, gear: Gear, setup: Setup) -> None:
        self.name, self.wheels = gear.name, wheels_of(gear)
        self.rest = Rest(setup)
        top_hz = setup.machine.shaft_hz[1]
        mesh_hz = self.wheels[0].mesh_order * top_hz
        self.spans = {wheel: span_revs(wheel, top_hz) for wheel in self.wheels}
        self.revs = max(self.spans.values())
        top_tone_hz = (HARMONICS + 0.5) * mesh_hz * (1 + RANGE_MARGIN)
        self._decimator = Decimator(factor_for(setup.rate_hz, top_tone_hz))
        cell_s = min(max(KNOCK_S, 1 / (16 * mesh_hz)), 1 / (CELLS * mesh_hz))
        self._merge = max(1, int(cell_s * setup.rate_hz / STEP))
        self.stop()

    def start(self, signal_at: float, power_at: float) -> None:
        """These are the positions of the first values that it will be fed."""
        factor = self._decimator.factor
        self.signal = Tape(factor, signal_at + (self._decimator.delay - 0.5) * factor + 0.5)
        self.power = Tape(self._merge * STEP, power_at)
        self.listening = True

    def stop(self) -> None:
        self.listening = False
        self.signal = self.power = Tape(1, 0.0)
        self._decimator.reset()
        self._held = np.empty((BANDS, 0), np.float32)
        self.read_revs: dict[Wheel, float] = {}  # where each wheel's latest average ended
        self.void_revs: dict[Wheel, float] = {}  # nothing before this may go into its next

    @property
    def held(self) -> tuple[float, float]:
        """The positions between which it has both signal and power."""
        return max(self.signal.start, self.power.start), min(self.signal.end, self.power.end)

    def is_slowest(self, wheel: Wheel) -> bool:
        return self.spans[wheel] == self.revs

    def keep_from(self, position: float) -> None:
        self.signal.drop_before(position)
        self.power.drop_before(position)

    def feed(self, samples: Single, power: Single) -> None:
        self.signal.append(
            self._decimator.feed(samples[np.newaxis].astype(np.float64)).astype(np.float32)
        )
        held = np.concatenate([self._held, power], axis=1) if self._held.size else power
        whole = held.shape[1] // self._merge * self._merge
        self.power.append(_merged(held[:, :whole].reshape(BANDS, -1, self._merge)))
        self._held = held[:, whole:].copy()


def _merged(groups: Single) -> Single:
    """The mean along the last axis, which numpy's own is slow to take where that is short."""
    count = groups.shape[-1]
    if count > 4:
        return groups @ np.full(count, 1 / count, np.float32)
    total = groups[..., 0].copy()
    for index in range(1, count):
        total += groups[..., index]
    total *= 1 / count
    return total
