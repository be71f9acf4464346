"""From one accelerometer's samples to maps of its coherence against one shaft's order."""

import math
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Hop, Real, Single
from edge.dsp.spectra import hann, median
from edge.dsp.speed.faint import NO_LINE
from edge.dsp.vibration import life, shared
from edge.dsp.vibration.accelerometer import WORDS
from edge.dsp.vibration.cyclic import FRAME_REVS, AnglePower, FixedLines, Layout, OrderAverager
from edge.dsp.vibration.levels import Spectrum
from edge.dsp.vibration.order_lines import Lines
from edge.dsp.vibration.whiten import Whitener
from edge.findings import NO_SPEED
from edge.machine import RANGE_MARGIN, Shaft
from edge.methods.base import Setup
from edge.methods.bearing_vibration.confounders import Conditions, KnownLines

FRAMES = 8  # to a map: 256 revolutions
FEWEST_LAST_FRAMES = 3
LOUDEST = 1e4  # over the first RMS heard; a glitch beyond this could overflow


class Whitened(NamedTuple):
    """One hop."""

    plain: Single
    white: Single
    lag: int  # so many of the white samples still belong to earlier hops
    at: Real  # sample positions through the hop
    revs: Real  # the generator's at each, since the hop's start


class FrontEnd:
    """One accelerometer's signal, made ready once for all the shafts that it hears."""

    def __init__(self, setup: Setup, row: int) -> None:
        self._rate_hz = setup.rate_hz
        self.row, self.accelerometer = row, setup.accelerometers[row]
        self._stated = setup.machine.speed_from == "stated"
        guessed = setup.machine.speed_is_guessed
        self._no_speed = NO_LINE if guessed else NO_SPEED
        self._mains_hz = life.mains_frequencies_hz(setup.machine)
        self.channel = setup.machine.channels[row].name
        self.whitener = Whitener(setup.rate_hz)
        self.unexplained: dict[Shaft, str] = {}  # strong impacts in each shaft's latest map
        self.blind = ""  # why the latest hop cannot be listened to
        self._heard_s = -math.inf  # the end of the latest hop
        self._sound: Whitened | None = None  # of that hop
        self._unbroken = False
        self._offset, self._unit, self._lag = 0.0, 1.0, 0
        self._second = np.zeros(0, np.float32)  # the latest whole hop

    def hear(self, hop: Hop) -> Whitened | None:
        """Each hop is worked on once, by whichever shaft asks first."""
        if hop.end_s != self._heard_s:
            trouble = self.accelerometer.trouble(hop)
            self.blind = f"{self.channel} {WORDS[trouble]}" if trouble else ""
            if not hop.rotation:
                self.blind = hop.trouble or self._no_speed
            self._unbroken &= not self.blind and math.isclose(
                hop.start_s, self._heard_s, abs_tol=1e-6
            )
            self._heard_s, self._sound = hop.end_s, None if self.blind else self._whitened(hop)
        return self._sound

    def _whitened(self, hop: Hop) -> Whitened:
        if not self._unbroken:
            self.whitener, quality = Whitener(self._rate_hz), hop.quality[self.row]
            # Single precision is enough once the bias is gone and the unit is out of the way.
            self._offset, self._unit, self._lag = quality.mean, quality.rms or 1.0, 0
        self._unbroken = not hop.last
        plain = shared.rescaled(hop, self.row, self._offset, self._unit, LOUDEST)
        white, lag = self.whitener.feed(plain, hop.last), self._lag
        self._lag += len(plain) - len(white)
        if not hop.last or hop.first or not len(self._second):
            self._second = shared.standard(hop, self.row)
        return Whitened(plain, white, lag, *shared.angles(hop))

    def powers(self, bands_hz: Real) -> Real:
        """The recent mean square in each band, without the tones, in the channel's unit."""
        return self._unit**2 * self.whitener.noise_powers(bands_hz)

    def share_of_power(self, low_hz: float, high_hz: float) -> float:
        """Of the noise between the tones, in the latest whole hop."""
        power = np.abs(np.fft.rfft(self._second * hann(len(self._second)))) ** 2
        low, high = (round(hz * len(self._second) / self._rate_hz) for hz in (low_hz, high_hz))
        return float(median(power[low:high]) * (high - low) / (power.sum() + 1e-100))

    def why_no_machine(self, shaft_hz: float, modulated: bool) -> str:
        """For a signal in which no shaft shows. `modulated`: something else does."""
        second = self._second.astype(np.float64)
        if life.is_hum(second, self._rate_hz, self._mains_hz, shaft_hz):
            cause = "the machine seems to stand" if self._stated else "check it and its cable"
            return f"{self.channel} hears mains hum and no shaft; {cause}"
        if modulated:
            return ""
        spectrum = Spectrum.of(second, self._rate_hz)
        tones_hz = life.tones_hz(spectrum, life.foreign_mains(self._mains_hz, shaft_hz))
        alive = len(tones_hz) or life.has_resonance(spectrum)
        return "" if alive else f"{self.channel} {life.NOISE_ONLY}"


class Mapped(NamedTuple):
    lines: Lines
    conditions: Conditions
    since_s: float
    time_s: float
    speed_hz: float  # of the map's shaft, on average
    speed_error: float  # as the speed reference states it
    powers: Real  # of each band's noise


class Mapper:
    def __init__(
        self,
        setup: Setup,
        front_end: FrontEnd,
        shaft: Shaft,
        top_order: float,
        frames: int = FRAMES,
        stated: bool = False,
    ) -> None:
        """`stated`: it is given a steady speed, whatever the machine's own reference."""
        machine = setup.machine
        self.front_end, self.shaft, self._frames = front_end, shaft, frames
        self._stated = stated or machine.speed_from == "stated"
        self._published = setup.options.vibration.method == "published"
        top_speed_hz = machine.shaft_hz[1] * shaft.ratio
        self.layout = Layout(setup.rate_hz, top_speed_hz, top_order)
        self.known = KnownLines.of(machine, shaft, top_order)
        self._mains = life.mains_harmonics(machine)
        reach_hz = top_order / 2 * top_speed_hz * (1 + RANGE_MARGIN)
        fixed_hz = {hz * h for hz, h in self._mains if hz * h <= reach_hz and not self._stated}
        self._fixed_lines = FixedLines(self.layout, sorted(fixed_hz))
        self._averager = OrderAverager(self.layout)
        self._angle_power: AnglePower | None = None  # None while it is not listening
        self._skip = 0  # white samples still to come from before it began to listen
        self._speeds_hz: list[float] = []
        self._speed_error = 0.0
        self._doubted = False  # the speed, in the latest hop
        self._mapped = False  # whether this unbroken stretch has given a map
        self._start_s = 0.0  # of the map being gathered

    @property
    def listening(self) -> bool:
        return self._angle_power is not None

    def map_s(self, speed_hz: float) -> float:
        return (self._frames + 1) * FRAME_REVS / 2 / speed_hz

    def update(self, hop: Hop) -> Mapped | None:
        """The map that this hop completes, if any."""
        if hop.first and self._angle_power:
            self._angle_power, self._averager = None, OrderAverager(self.layout)
        mapped = None
        if hop.rotation and bool(hop.rotation.doubt) != self._doubted:
            # The speed may have been corrected, and one map cannot be of two.
            self._doubted = not self._doubted
            mapped = self._take(hop.start_s, broken=True) if self._angle_power else None
            self._mapped &= self._doubted  # a map at a doubted speed has vouched for nothing
        if sound := self.front_end.hear(hop):
            self._listen(hop, sound)
        if broken := hop.last or bool(self.front_end.blind):
            self._angle_power = None
        return self._take(hop.end_s, broken) or mapped

    def _listen(self, hop: Hop, sound: Whitened) -> None:
        assert hop.rotation
        if not self._angle_power:
            self._speeds_hz, self._mapped, self._start_s = [], False, hop.start_s
            self._angle_power, self._skip = AnglePower(self.layout), sound.lag
        signal = sound.plain if self._published else sound.white[self._skip :]
        self._skip = max(self._skip - len(sound.white), 0)
        revs = sound.revs * self.shaft.ratio
        power, times_s = self._angle_power.feed(signal, sound.plain, sound.at, revs)
        self._averager.feed(power)
        self._fixed_lines.feed(power, times_s)
        self._speed_error = hop.rotation.error
        self._speeds_hz.append(hop.rotation.speed_hz * self.shaft.ratio)

    def _take(self, time_s: float, broken: bool) -> Mapped | None:
        if broken:
            self._averager.finish()
        if self._averager.averages < (1 if broken else self._frames):
            return None
        # A scrap at the end of a long stretch says less than the map before it.
        scrap = broken and self._mapped and self._averager.averages < FEWEST_LAST_FRAMES
        speeds_hz, since_s, whitener = self._speeds_hz, self._start_s, self.front_end.whitener
        speed_hz = float(np.mean(speeds_hz))
        spectrum, fixed_lines = self._averager.take(speed_hz), self._fixed_lines.take()
        self._speeds_hz, self._mapped, self._start_s = speeds_hz[-1:] * (not broken), True, time_s
        if scrap:
            return None
        conditions = Conditions(
            stated=self._stated,
            speeds_hz=(min(speeds_hz), max(speeds_hz)),
            known=self.known,
            mains=self._mains,
            fixed_lines=fixed_lines,
            tonal_shares=whitener.tonal_shares(spectrum.bands_hz),
            block_hz=whitener.block_hz,
        )
        powers = self.front_end.powers(spectrum.bands_hz)
        return Mapped(
            Lines(spectrum), conditions, since_s, time_s, speed_hz, self._speed_error, powers
        )
