"""Bearing faults from the current: a summed CUSUM on bin power over its own noise floor.

A slow shaft takes minutes to fill a frame, and in light wind a lull may end every one too soon.
So until a stretch of signal has given a whole frame, the same rules judge short ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge.dsp.signals import Frame, Hop, Real
from edge.findings import Plot, Subject
from edge.methods.base import (
    FrameFeed,
    Method,
    Observation,
    Pace,
    SavedArray,
    Setup,
    Sight,
    UnavailableError,
)
from edge.methods.bearing_current import cusum
from edge.methods.bearing_current.bands import KINDS, Cusums, FaultBand
from edge.methods.bearing_current.peaks import LEAST_FRAMES as LEAST_FRAMES
from edge.methods.bearing_current.rules import FaultLine, LearnedDepths, Rules, offer
from edge.methods.bearing_current.windows import (
    AMPLITUDE,
    FRAME_REVS,
    PARTS,
    RAW,
    KnownLines,
    Window,
    powers,
    short_windows,
    windows,
)

_LEAST_FLOOR = 1e-12  # 120 dB under the fundamental: only arithmetic is cleaner


def windows_in_reach(setup: Setup) -> list[Window]:
    machine = setup.machine
    if not machine.bearings:
        raise UnavailableError("needs a [[bearing]]")
    setup.require_speed()
    whole = windows(machine)
    top_hz = max(machine.sideband_hz(w.high / FRAME_REVS, w.shaft) for w in whole)
    if top_hz >= setup.rate_hz / 2:
        raise UnavailableError(f"needs a sample rate above {2 * top_hz:.0f} Hz")
    return whole


def build(setup: Setup) -> Iterator[Method]:
    machine, whole = setup.machine, windows_in_reach(setup)
    for shaft in dict.fromkeys(window.shaft for window in whole):
        spectra = [
            Spectrum(setup, own, 2 * len(cusum.GAINS) * sum(w.high - w.low for w in sought))
            for sought in (whole, short_windows(machine))
            if (own := [window for window in sought if window.shaft == shaft])
        ]
        yield ShaftBearings(setup, spectra)


@dataclass
class BearingState:
    """One entry for each length of frame."""

    log_c: list[SavedArray]
    found: list[list[FaultLine | None]]


class ShaftBearings(Method):
    pace = Pace(every_s=10.0, quiet=0.5)  # three frames of a plain fault score more

    def __init__(self, setup: Setup, spectra: list["Spectrum"]) -> None:
        """That of whole frames, and then for a slow shaft that of short ones."""
        self._spectra, self._whole = spectra, spectra[0]
        self.subjects = list(self._whole.bands)
        self.needs = [spectrum.framing for spectrum in spectra]
        self._unbroken = False  # the present stretch has given a whole frame
        self._speed_hz = setup.machine.shaft_hz[0]

    @property
    def state(self) -> BearingState:
        return BearingState(
            [spectrum.cusums.log_c.round(1) for spectrum in self._spectra],
            [[band.found for band in spectrum.bands.values()] for spectrum in self._spectra],
        )

    @state.setter
    def state(self, state: BearingState) -> None:
        for spectrum, log_c, lines in zip(self._spectra, state.log_c, state.found, strict=False):
            spectrum.cusums.log_c[:] = log_c
            for band, line in zip(spectrum.bands.values(), lines, strict=True):
                band.found = line

    def update(self, hop: Hop) -> list[Observation]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        observations = []
        for spectrum in self._spectra:
            for frame in spectrum.feed.select(hop):
                self._unbroken |= spectrum is self._whole
                if self._is_wanted(spectrum):
                    spectrum.take(frame)
                    observations += spectrum.observe(hop.end_s)
        for spectrum in self._spectra if hop.final else ():
            if self._is_wanted(spectrum):
                spectrum.cusums.close()
                observations += spectrum.observe(hop.end_s)
        self._unbroken &= bool(hop.track and hop.track.follows and hop.rotation)
        return observations

    def sight(self, subject: Subject) -> Sight:
        spectra = self._spectra[:1] if self._unbroken else self._spectra_of(subject)
        reasons = [spectrum.feed.blind or spectrum.bands[subject].blind for spectrum in spectra]
        frame_s = FRAME_REVS / (self._speed_hz * self._whole.shaft.ratio)
        return Sight(frame_s, reasons[-1] if all(reasons) else "", self._whole.bands[subject].weak)

    def forget(self, subject: Subject) -> None:
        for spectrum in self._spectra_of(subject):
            spectrum.bands[subject].forget()

    def reconsider(self, subject: Subject) -> None:
        for spectrum in self._spectra_of(subject):
            spectrum.bands[subject].reconsider()

    def plots(self, subject: Subject) -> list[Plot]:
        spectra = sorted(self._spectra_of(subject), key=lambda one: not one.bands[subject].found)
        return next(filter(None, (spectrum.plots(subject) for spectrum in spectra)), [])

    def _spectra_of(self, subject: Subject) -> list["Spectrum"]:
        return [spectrum for spectrum in self._spectra if subject in spectrum.bands]

    def _is_wanted(self, spectrum: "Spectrum") -> bool:
        """Short frames stand in for whole ones, and follow what they have found to its end."""
        following = any(band.found for band in spectrum.bands.values())
        return spectrum is self._whole or not self._unbroken or following


class Spectrum:
    """The faults' bands in one shaft's frames of one length, and the work that they share."""

    def __init__(self, setup: Setup, windows: list[Window], candidates: int) -> None:
        """`candidates` counts those of every shaft, which share one false-alarm budget."""
        self._machine = machine = setup.machine
        self.shaft, self.revs = windows[0].shaft, windows[0].revs
        self.framing = max(windows, key=lambda window: window.high).framing
        self.feed = FrameFeed([self.framing])
        self._known_lines = KnownLines(machine, self.shaft)
        between_s = self.revs / 2 / (machine.shaft_hz[1] * self.shaft.ratio)
        budget = setup.false_alarms_per_s * between_s
        log_a = cusum.log_threshold(cusum.RESTART * candidates, budget)
        self.cusums = Cusums(windows, self._known_lines, log_a)
        rules = Rules(machine, windows, self._known_lines, log_a)
        self._learning = [LearnedDepths(setup, window) for window in windows]
        self.bands = {
            window.subject: FaultBand(number, self.cusums, rules, self._learning[number])
            for number, window in enumerate(windows)
        }
        self._floor_bins = self.cusums.bins - cusum.REACH
        self._top = self.cusums.bins.max() + 1 + cusum.REACH
        self._frame: Frame | None = None  # the latest
        self._learning_now = True
        self._mean_power: Real | None = None  # of recent frames, for the plot

    def take(self, frame: Frame) -> None:
        self._frame, bins = frame, self.cusums.bins
        found = [band for band in self.bands.values() if band.found]
        power = powers(frame, self._machine, self._top)
        floor = np.maximum(cusum.floor(power[:RAW]).take(self._floor_bins, axis=1), _LEAST_FLOOR)
        mean = power[:2] if self._mean_power is None else self._mean_power
        self._mean_power = 0.75 * mean + 0.25 * power[:2]
        power = power.take(bins, axis=1)
        # Once a point is learned, offers only keep the baselines' own coverage up to date.
        due = self._learning_now or not self.cusums.history.count % 4
        if self.revs == FRAME_REVS and due:
            self._learning_now = offer(frame, np.sqrt(power[:2]), self._learning)
        self.cusums.observe(power, floor, frame.speeds_hz, self._known_lines.hidden(frame, bins))
        self.cusums.accumulate(held=[band.columns for band in found if band.blind])
        for band in found:
            band.follow(frame)

    def observe(self, time_s: float) -> list[Observation]:
        if not (frame := self._frame):
            return []
        bands = list(self.bands.values())
        crossed = [bands[i] for i in self.cusums.crossed()]
        # The strongest line first, so that its harmonics and sidebands are known as such.
        for band in sorted(crossed, key=lambda band: -self.cusums.power[:, band.columns].max()):
            if not (band.found or band.blind):
                band.examine(frame, [other.found for other in bands if other.found])
        sums = zip(bands, self.cusums.readings(), strict=True)
        return [seen for band, own in sums if (seen := band.observe(own, frame.start_s, time_s))]

    def plots(self, subject: Subject) -> list[Plot]:
        if self._mean_power is None:
            return []
        band = self.bands[subject]
        kind = band.found.kind if band.found else AMPLITUDE
        power = self._mean_power[kind, cusum.REACH :]
        own = [w.window for s, w in self.bands.items() if s.component == subject.component]
        depths = Plot(
            f"Modulation of the current's {KINDS[kind]}",
            "Order (multiples of shaft speed)",
            "Depth (dB)",
            ((np.arange(len(power)) + cusum.REACH) / self.revs).tolist(),
            (10 * np.log10(power + _LEAST_FLOOR)).round(1).tolist(),
            marks={PARTS[window.subject.fault]: window.order for window in own},
        )
        return [plot for plot in (depths, band.plot()) if plot.x]
