"""All the watches that share the frames of one shaft, and the work that they have in common."""

from dataclasses import replace

import numpy as np

from edge.detectors.base import Setup
from edge.detectors.bearing import cusum
from edge.detectors.bearing._learned import Learned
from edge.detectors.bearing._lines import AMPLITUDE
from edge.detectors.bearing._rules import Rules
from edge.detectors.bearing._watch import Watch
from edge.detectors.bearing._windows import FRAME_REVS, PARTS, Explained, Window
from edge.detectors.bearing._words import KINDS
from edge.detectors.framed import Framed
from edge.dsp.signals import Complex, Frame, Real
from edge.findings import Judgement, Plot, Subject

_GUST_BINS = slice(12, 80)  # every cage order, and the bins that give its floor
_LEAST_FLOOR = 1e-12  # 120 dB under the fundamental: only arithmetic is cleaner


class Bank:
    def __init__(self, setup: Setup, windows: list[Window], candidates: int) -> None:
        """`candidates` counts those of every shaft, which share one false-alarm budget."""
        self._machine = machine = setup.machine
        self.shaft, self.revs = windows[0].shaft, windows[0].revs
        self.framings = [window.framing for window in windows]
        self.framed = Framed(self.framings)
        self._explained = Explained(machine, self.shaft)
        between_s = self.revs / 2 / (machine.shaft_hz[1] * self.shaft.ratio)
        log_a = cusum.log_threshold(candidates, setup.false_alarms_per_s * between_s)
        rules = Rules(machine, windows, self._explained, log_a)
        self.watches = {w.subject: Watch(w, rules, Learned(setup, w)) for w in windows}
        self._bins = np.r_[tuple(watch.bins for watch in self.watches.values())]  # end to end
        self._mean_power: Real | None = None  # of recent frames, for the plot

    def take(self, frame: Frame) -> None:
        top = self._bins.max() + 1 + cusum.REACH
        a, p = frame.amplitude[:top], 1j * frame.phase[:top]
        if self._machine.speed_from == "current" and self.revs == FRAME_REVS:
            a = _without_gusts(a, p)
        spectra = np.array([a, p, (a + p) / 2, (a - p) / 2])
        if self._machine.speed_from != "stated" and frame.revs == self.revs:
            _cancel_harmonics(spectra, self.revs)
        power = spectra.real**2 + spectra.imag**2
        floor = np.maximum(cusum.floor(power), _LEAST_FLOOR)
        mean = power[:2] if self._mean_power is None else self._mean_power
        self._mean_power = 0.75 * mean + 0.25 * power[:2]
        hidden = self._explained.hidden(frame, self._bins)
        # A coarse tachometer's jitter must not pass for a change of speed.
        frame = replace(frame, speeds_hz=np.convolve(frame.speeds_hz, np.ones(3) / 3, "valid"))
        power, floor = power.take(self._bins, axis=1), floor.take(self._bins - cusum.REACH, axis=1)
        evidence = cusum.frame_evidence(power[:2] / floor[:2])
        own = slice(0)
        for watch in self.watches.values():
            own = slice(own.stop, own.stop + watch.bins.stop - watch.bins.start)
            watch.take(frame, power[:, own], floor[:, own], evidence[..., own], hidden[own])

    def judge(self, time_s: float) -> list[Judgement]:
        watches, judged = self.watches.values(), {}
        # The strongest line first, so that its harmonics and sidebands are known as such.
        for watch in sorted(watches, key=lambda watch: -watch.strongest):
            others = [other.found for other in watches if other.found and other is not watch]
            judged[watch] = watch.judge(time_s, others)
        return [judgement for watch in watches if (judgement := judged[watch])]

    def found(self, subject: Subject) -> bool:
        return subject in self.watches and self.watches[subject].found is not None

    def plots(self, subject: Subject) -> list[Plot]:
        if self._mean_power is None:
            return []
        watch = self.watches[subject]
        kind = watch.found.kind if watch.found else AMPLITUDE
        power = self._mean_power[kind, cusum.REACH :]
        own = [w.window for s, w in self.watches.items() if s.component == subject.component]
        spectrum = Plot(
            f"Modulation of the current's {KINDS[kind]}",
            "Order (multiples of shaft speed)",
            "Depth (dB)",
            ((np.arange(len(power)) + cusum.REACH) / self.revs).tolist(),
            (10 * np.log10(power + _LEAST_FLOOR)).round(1).tolist(),
            marks={PARTS[window.subject.fault]: window.order for window in own},
        )
        return [spectrum, watch.plot()]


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


def _cancel_harmonics(spectra: Complex, revs: int) -> None:
    """Take each shaft harmonic out of the two bins beside it, so that a line there can be seen.

    On a measured angle a harmonic lies exactly on a bin, and Hann puts -1/2 of it into each
    neighbour. Adding that back leaves them 7/12 of their noise power, which is then restored.
    """
    halves = spectra[:, revs:-1:revs] / 2
    for side in (-1, 1):
        beside = spectra[:, revs + side :: revs][:, : halves.shape[1]]
        beside += halves
        beside *= (12 / 7) ** 0.5
