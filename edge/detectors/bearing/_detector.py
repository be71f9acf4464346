"""Bearing faults from the current: a summed CUSUM on bin power over its own noise floor."""

from dataclasses import replace
from typing import Any

import numpy as np

from edge.detectors.base import Detector, Setup, Sight, UnavailableError
from edge.detectors.bearing import cusum
from edge.detectors.bearing._lines import AMPLITUDE
from edge.detectors.bearing._watch import Watch
from edge.detectors.bearing._windows import FRAME_REVS, PARTS, Explained, Window, windows
from edge.detectors.bearing._words import KINDS
from edge.detectors.bearing.published import PublishedBearingDetector
from edge.detectors.framed import Framed
from edge.dsp.signals import Complex, Frame, Hop, Real
from edge.findings import Judgement, Plot, Subject
from edge.machine import Shaft

_GUST_BINS = slice(12, 80)  # every cage order, and the bins that give its floor
_LEAST_FLOOR = 1e-12  # 120 dB under the fundamental: only arithmetic is cleaner


class BearingDetector:
    def __init__(self, setup: Setup, sought: list[Window]) -> None:
        self._setup = setup
        self.subjects = [window.subject for window in sought]
        self.framings = [window.framing for window in sought]
        self._framed = Framed(self.framings)
        self._mean_power: dict[Shaft, Real] = {}  # of recent frames, for the plot
        self._watches: dict[Shaft, list[Watch]] = {}
        candidates = 2 * len(cusum.SCALES) * sum(window.high - window.low for window in sought)
        self._explained = {w.shaft: Explained(setup.machine, w.shaft) for w in sought}
        for window in sought:
            hop_s = FRAME_REVS / 2 / (setup.machine.shaft_hz[1] * window.shaft.ratio)
            log_a = cusum.log_threshold(candidates, setup.false_alarms_per_s * hop_s)
            rivals = [rival for rival in sought if rival.shaft == window.shaft]
            watch = Watch(setup, window, rivals, self._explained[window.shaft], log_a)
            self._watches.setdefault(window.shaft, []).append(watch)
        self._bins = {  # those of all of a shaft's watches, end to end
            shaft: np.r_[tuple(watch.bins for watch in watches)]
            for shaft, watches in self._watches.items()
        }
        self._speed_hz = setup.machine.shaft_hz[0]
        self._all = [watch for watches in self._watches.values() for watch in watches]

    @property
    def blind(self) -> str:
        return self._framed.blind

    def sight(self, subject: Subject) -> Sight:
        watch = self._watch(subject)
        frame_s = FRAME_REVS / (self._speed_hz * watch.window.shaft.ratio)
        return Sight(frame_s, self._framed.blind or watch.blind)

    def forget(self, subject: Subject) -> None:
        self._watch(subject).forget()

    def _watch(self, subject: Subject) -> Watch:
        return next(watch for watch in self._all if watch.window.subject == subject)

    def update(self, hop: Hop) -> list[Judgement]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        judgements = []
        for frame in self._framed.select(hop):
            self._take(frame)
            judgements += self._judge(frame.shaft, hop.end_s)
        if hop.last and not self._setup.live:
            for shaft in self._mean_power:
                for watch in self._watches[shaft]:
                    watch.close()
                judgements += self._judge(shaft, hop.end_s)
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        own = [watch for watch in self._all if watch.window.subject.component == subject.component]
        watch = next(watch for watch in own if watch.window.subject == subject)
        kind = watch.found.kind if watch.found else AMPLITUDE
        power = self._mean_power[watch.window.shaft][kind, cusum.REACH :]
        spectrum = Plot(
            f"Modulation of the current's {KINDS[kind]}",
            "Order (multiples of shaft speed)",
            "Depth (dB)",
            ((np.arange(len(power)) + cusum.REACH) / FRAME_REVS).tolist(),
            (10 * np.log10(power + _LEAST_FLOOR)).round(1).tolist(),
            marks={PARTS[w.window.subject.fault]: w.window.order for w in own},
        )
        return [spectrum, watch.plot()]

    def snapshot(self) -> dict[str, Any]:
        return {"watches": [watch.snapshot() for watch in self._all]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for watch, saved in zip(self._all, snapshot["watches"], strict=True):
            watch.restore(saved)

    def _take(self, frame: Frame) -> None:
        watches = self._watches[frame.shaft]
        top = max(watch.bins.stop for watch in watches) + cusum.REACH
        a, p = frame.amplitude[:top], 1j * frame.phase[:top]
        if self._setup.machine.speed_from == "current":
            a = _without_gusts(a, p)
        spectra = np.array([a, p, (a + p) / 2, (a - p) / 2])
        if self._setup.machine.speed_from != "stated" and frame.revs == frame.frame_revs:
            _cancel_harmonics(spectra)
        power = spectra.real**2 + spectra.imag**2
        floor = np.maximum(cusum.floor(power), _LEAST_FLOOR)
        mean = self._mean_power.get(frame.shaft, power[:2])
        self._mean_power[frame.shaft] = 0.75 * mean + 0.25 * power[:2]
        bins = self._bins[frame.shaft]
        hidden = self._explained[frame.shaft].hidden(frame, bins)
        # A coarse tachometer's jitter must not pass for a change of speed.
        frame = replace(frame, speeds_hz=np.convolve(frame.speeds_hz, np.ones(3) / 3, "valid"))
        power, floor = power.take(bins, axis=1), floor.take(bins - cusum.REACH, axis=1)
        evidence = cusum.frame_evidence(power[:2] / floor[:2])
        own = slice(0)
        for watch in watches:
            own = slice(own.stop, own.stop + watch.bins.stop - watch.bins.start)
            watch.take(frame, power[:, own], floor[:, own], evidence[..., own], hidden[own])

    def _judge(self, shaft: Shaft, time_s: float) -> list[Judgement]:
        watches = self._watches[shaft]
        judged = {}
        # The strongest line first, so that its harmonics and sidebands are known as such.
        for watch in sorted(watches, key=lambda watch: -watch.strongest):
            others = [other.found for other in watches if other.found and other is not watch]
            judged[watch] = watch.judge(time_s, others)
        return [judgement for watch in watches if (judgement := judged[watch])]


def _without_gusts(amplitude: Complex, phase: Complex) -> Complex:
    """Gusts bury the cage's order on a slow machine. They move speed and current together, so
    the part of the amplitude that follows the speed is taken out, where that is most of it.
    """
    orders = np.arange(_GUST_BINS.start, _GUST_BINS.stop)
    speed = phase[_GUST_BINS] * orders
    # Gusts fall steeply with order; weighted so, each bin has its say in the fit.
    cause, effect = speed * orders**2, amplitude[_GUST_BINS] * orders**2
    cross, power = np.vdot(cause, effect), np.vdot(cause, cause).real
    if abs(cross) ** 2 <= 0.5 * power * np.vdot(effect, effect).real:
        return amplitude
    calmed = amplitude.copy()
    calmed[_GUST_BINS] -= cross / power * speed
    return calmed


def _cancel_harmonics(spectra: Complex) -> None:
    """Take each shaft harmonic out of the two bins beside it, so that a line there can be seen.

    On a measured angle a harmonic lies exactly on a bin, and Hann puts -1/2 of it into each
    neighbour. Adding that back leaves them 7/12 of their noise power, which is then restored.
    """
    halves = spectra[:, FRAME_REVS:-1:FRAME_REVS] / 2
    for side in (-1, 1):
        beside = spectra[:, FRAME_REVS + side :: FRAME_REVS][:, : halves.shape[1]]
        beside += halves
        beside *= (12 / 7) ** 0.5


def build(setup: Setup) -> Detector:
    machine = setup.machine
    if not machine.rows("current"):
        raise UnavailableError("needs a current channel")
    if not machine.bearings:
        raise UnavailableError("needs a [[bearing]]")
    if not machine.speed_from:
        raise UnavailableError("needs a speed channel, or one fixed speed_rpm")
    sought = windows(machine)
    top_hz = max(machine.sideband_hz(w.high / FRAME_REVS, w.shaft) for w in sought)
    if top_hz >= setup.rate_hz / 2:
        raise UnavailableError(f"needs a sample rate above {2 * top_hz:.0f} Hz")
    if setup.options.bearing_method == "published":
        return PublishedBearingDetector(setup, sought)
    return BearingDetector(setup, sought)
