"""The values that pass from the signal stages to the detectors."""

import math
from collections.abc import Container, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from edge.catalogue import Running, speed_error
from edge.dsp.phasors import Phasors
from edge.machine import Machine, Shaft

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Complex64 = NDArray[np.complex64]
Single = NDArray[np.floating[Any]]  # float32, which the type checker cannot follow through sums
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
SensorFault = Literal["open", "stuck", "clipped", "reversed", "invalid"]

# It turns once a second, so its frames need no speed, and their orders are hertz.
CLOCK = Shaft("clock", 1.0)


@dataclass(frozen=True)
class Window:
    """One hop, with a margin of its neighbours on each side for filters to settle in."""

    samples: Real  # (channels, n); valid until the next window is asked for
    core: slice  # the hop itself
    index: int  # of the hop's first sample, counted from the last gap
    last: bool

    @property
    def first(self) -> bool:
        return self.index == 0

    def rows(self, rows: list[int]) -> Real:
        """Of `samples`, given in rising order. Not a copy, if they lie side by side."""
        side_by_side = rows[-1] - rows[0] + 1 == len(rows)
        return self.samples[slice(rows[0], rows[-1] + 1) if side_by_side else rows]


@dataclass(frozen=True)
class Quality:
    """One channel over one hop, in scaled units."""

    mean: float
    rms: float  # about the mean
    low: float
    high: float
    finite: bool  # False if it held NaN or infinity, which were replaced by zero
    clipped: bool

    @property
    def stuck(self) -> bool:
        return self.low == self.high


@dataclass(frozen=True)
class Track:
    """The generator current over one hop, demodulated. Sample k is at start_s + k / rate_hz.

    The current is written exp(m), so that m's real part is the logarithm of its amplitude and
    m's imaginary part its phase. `steps` holds m's change from the sample before. It is not
    smoothed: it carries every sideband below the decimated Nyquist frequency, the current's
    harmonics and, with one current, a mirror image of each line round twice the fundamental.
    """

    start_s: float
    rate_hz: float
    follows: bool  # True if it continues the previous hop's track without a break
    currents: Real  # (currents, n) amperes, decimated
    phase_rad: Real  # (n,) of the fundamental alone, unwrapped; its origin is arbitrary each hop
    steps: Complex  # (n,)
    frequency_hz: float  # mean of the fundamental
    amplitude_a: float  # mean peak value of the fundamental
    phases: int  # how many currents went into it: 3, or 1 if there are fewer sound ones
    reversed_order: bool  # True for phase order A, C, B
    full_load_a: float  # peak value: the rating, or else the largest current seen
    # (slices, 3): positive, negative and zero sequence in amperes, against the fundamental's own
    # phase, for equal slices of the hop of about 0.2 s. No slices unless `phases` is 3.
    sequences: Complex


@dataclass(frozen=True)
class Rotation:
    """The generator shaft over one hop: `revs` turned at `times_s`, both rising."""

    times_s: Real
    revs: Real  # its origin is arbitrary each hop
    error: float = 0.0  # how far the true mean speed may lie from `speed_hz`, as a share
    doubt: str = ""  # how the signal contradicts it, if it may be wrong by more than that
    _sampled: dict[tuple[float, float, int], Real] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def sampled(self, start_s: float, rate_hz: float, count: int) -> Real:
        """`revs` at evenly spaced times. Shared: do not write to it."""
        if (key := (start_s, rate_hz, count)) not in self._sampled:
            places = (self.times_s - start_s) * rate_hz
            wanted = np.arange(count)
            # A faster track reaches a little beyond the one that gave the angle.
            beyond = wanted - wanted.clip(places[0], places[-1])
            revs = np.interp(wanted, places, self.revs)
            self._sampled[key] = revs + beyond * (self.speed_hz / rate_hz)
        return self._sampled[key]

    @cached_property
    def speed_hz(self) -> float:
        return float((self.revs[-1] - self.revs[0]) / (self.times_s[-1] - self.times_s[0]))

    @property
    def speeds_hz(self) -> Real:
        """From each of `times_s` to the next."""
        return np.diff(self.revs) / np.diff(self.times_s)


@dataclass(frozen=True)
class Sensed:
    """One hop, as far as it can be taken without the shaft's rotation."""

    window: Window
    start_s: float
    end_s: float
    quality: list[Quality]
    track: Track | None
    sensor_faults: dict[int, SensorFault]


@dataclass(frozen=True)
class Speed:
    """A reference's answer for one hop. The fields mean what those of `Hop` do."""

    rotation: Rotation | None = None
    trouble: str = ""
    turning: bool | None = None
    doubt: str = ""
    idling: bool = False
    changed: bool = False  # the last hop's speed was another winding's, and may have been wrong


@dataclass(frozen=True)
class Told:
    """What the turbine's controller says of the present, as far as it does."""

    speed_rpm: float | None = None
    power_kw: float | None = None
    ambient_c: float | None = None
    abnormal: bool = False  # its state is not one of normal running

    @property
    def load_a(self) -> float:
        """Baselines know load as a peak current, so this is what the power would draw at 690 V."""
        return max(self.power_kw or 0.0, 0.0) * 1000 * math.sqrt(2 / 3) / 690


class Span(Protocol):
    """A hop, or a stretch of slow values."""

    @property
    def start_s(self) -> float: ...
    @property
    def end_s(self) -> float: ...
    @property
    def running(self) -> bool | None: ...


class Reference(Protocol):
    """Something that knows the shaft's rotation."""

    margin_s: float  # how much signal it needs on each side of a hop

    def follow(self, sensed: Sensed) -> Speed:
        """Called for each hop, in order."""


@dataclass(frozen=True)
class Framing:
    """A detector's order for frames. Those for one shaft and length share the work."""

    shaft: Shaft
    top_order: float
    frame_revs: int = 100
    shortest_revs: int = 80  # a stretch too short for one frame still gives one, if this long
    # A synchronous generator's frames go on through a lull, while any current can be followed.
    # Modulation is then a share of very little, so such frames do not suit learned levels.
    through_lulls: bool = False
    fast: bool = False  # its frames are its own, so that the others need not be made at their rate


@dataclass(frozen=True)
class Frame:
    """The current's modulation against the order of one shaft; successive frames half overlap.

    Bin k is order k / frame_revs, under a Hann window. A current
    (1 + a cos(order × angle)) cos(phase + b cos(order × angle)) gives |amplitude| = a and
    |phase| = b at that order. A speed ripple of share r on a synchronous generator gives
    b = r × pole pairs / order, with the order counted on the generator shaft.
    """

    shaft: Shaft
    frame_revs: int
    revs: float  # below frame_revs for a short stretch, whose spectrum is zero-padded
    start_s: float
    end_s: float
    speed_hz: float  # of this shaft, on average
    speeds_hz: Real  # at places that each carry an equal share of the window's weight
    fundamental_hz: float
    amplitude_a: float
    phases: int
    amplitude: Complex
    phase: Complex
    speed_error: float = 0.0  # how far the true mean speed may lie from `speed_hz`, as a share
    load: float | None = None  # `amplitude_a` over the rating, or else over the largest seen
    fast: bool = False  # as its framing

    @property
    def slowest_hz(self) -> float:
        return float(self.speeds_hz.min())

    @property
    def fastest_hz(self) -> float:
        return float(self.speeds_hz.max())

    @property
    def orders(self) -> Real:
        return np.arange(len(self.amplitude), dtype=np.float64) / self.frame_revs

    @property
    def upper(self) -> Complex:
        """Sidebands above the fundamental, as a share of it."""
        return (self.amplitude + 1j * self.phase) / 2

    @property
    def lower(self) -> Complex:
        return (self.amplitude - 1j * self.phase).conj() / 2

    def running(self, machine: Machine) -> Running:
        """Every speed of the generator during the frame."""
        return self._running(self.slowest_hz, self.fastest_hz, machine)

    def running_mostly(self, machine: Machine) -> Running:
        """The speeds that carry most of the frame's weight. Only there can a line look sharp."""
        speeds_hz = self.speeds_hz.tolist()
        mean = sum(speeds_hz) / len(speeds_hz)
        spread = math.dist(speeds_hz, [mean] * len(speeds_hz)) / math.sqrt(len(speeds_hz))
        return self._running(mean - spread, mean + spread, machine)

    def _running(self, slowest_hz: float, fastest_hz: float, machine: Machine) -> Running:
        ratio, error = self.shaft.ratio, max(self.speed_error, speed_error(machine))
        return Running(
            slowest_hz / ratio, fastest_hz / ratio, error, self.fundamental_hz, self.load
        )


@dataclass(frozen=True)
class Hop:
    """A second or two of signal, and all that the shared stages made of it."""

    start_s: float
    end_s: float
    first: bool  # nothing joins it at the front: a recording starts here, or a gap ends
    last: bool  # nothing will follow, so judge what has been gathered, if it is enough
    samples: Real  # (channels, n), scaled, at the source's rate; copy what you keep
    quality: list[Quality]
    track: Track | None  # None if there is no current that can be followed
    rotation: Rotation | None  # None if the shaft's speed is unknown, or outside its range
    frames: list[Frame]  # those completed in this hop, of every framing
    trouble: str  # why track or rotation is None
    sensor_faults: dict[int, SensorFault]  # the currents that cannot be trusted, by row
    # True if it evidently generates or is driven at working speed, even if nothing can be judged;
    # False if it stands, or idles with too little current; None if no signal can tell. The chain
    # gives the currents' word alone, and `edge.decide.running` that of all sensors.
    running: bool | None = None
    turning: bool | None = None  # the same for the shaft alone, whatever the current
    idling: bool = False  # a speed is measured, and lies below the working range
    working: bool = False  # it runs so fast that it must be on line, and must be heard
    no_current: bool = False  # not even a faint one, in any clamp
    speed_doubt: str = ""  # how the signal contradicts the stated speed or the speed channel
    phasors: Phasors | None = None  # of each phase; None without a track, or with one current
    final: bool = False  # a recording ends here, so there is nothing more to wait for
    idle: Container[Hashable] = ()  # the shared work that no method needs in this hop
    told: Told = Told()
    # What one method has worked out of this hop, for the others, under a key of its own.
    shared: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def point(self) -> tuple[float | None, float | None]:
        """The speed in rpm, and the RMS of the current's fundamental."""
        return (
            60 * self.rotation.speed_hz if self.rotation else None,
            self.track.amplitude_a / math.sqrt(2) if self.track else None,
        )
