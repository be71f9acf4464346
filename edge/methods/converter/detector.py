"""An open switch or diode, from the half-wave that one phase loses.

That phase gains a mean and a second harmonic, and the other two carry them back. A short gives
neither, a sensor's offset gives no harmonic, and its clipping is not carried back. The second
harmonic decides, because an AC-coupled clamp keeps it.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from edge.dsp.phasors import HIGHEST, Phasors, lost_share
from edge.dsp.signals import Framing, Hop
from edge.findings import NO_SIGNAL, Judgement, Measure, Plot, Subject
from edge.methods.base import Setup, Sight, UnavailableError
from edge.methods.converter import rotor

SUBJECT = Subject("converter", "converter")
WINDOW_S = 6.0
GRID_WINDOW_S = 12.0  # after a dip, transformers draw even harmonics for some seconds
ROTOR_EVERY_S = 7.5  # between looks at a rotor that shows nothing
# Shares of a half-wave. Sound laboratory machines read up to 0.03.
SUSPECTED = 0.075
WARNING = 0.2
ALARM = 0.5
HOLDING = 0.7  # of WARNING: each hop of a finding reads at least this
LEAST_LOAD = 0.1  # of full load; a fixed second harmonic must not grow into a finding below it
LEAST_ROTOR_LOAD = 0.3  # a rotor carries the magnetising current at any load
LEAST_RETURN = 0.25  # of the faulty phase's second harmonic, in each of the others; ideally half
_SUSPICION = "One phase seems to lose a little of a half-wave. Read the converter's fault log."
_NEAR_SYNCHRONOUS = (
    "near synchronous speed, an open switch of the rotor's converter does not show; the "
    "converter's grid side is not watched"
)


class _Seen(NamedTuple):
    start_s: float
    lost: float
    phasors: Phasors | None  # None if it is lost in the rotor


class ConverterDetector:
    subjects = (SUBJECT,)
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._rate_hz, self._live = setup.rate_hz, setup.live
        self._rows = machine.rows("current")
        self._window_s = GRID_WINDOW_S if machine.grid_tied else WINDOW_S
        self._window: deque[_Seen] = deque()
        self._unbroken = False
        self._in_rotor = False  # a finding stands there
        self._sparing, self._rotor_due_s = setup.sparing, 0.0
        self._rated_a = 2**0.5 * (machine.rated_current_a or 0.0)
        self._waveform = np.empty((0, 0))
        self.blind = NO_SIGNAL

    def update(self, hop: Hop) -> list[Judgement]:
        seen, window = self._look(hop), self._window
        if hop.first or not (seen or hop.last):
            window.clear()
            self._unbroken = hop.first
        if seen:
            window.append(seen)
        if not window:
            self.blind = hop.trouble or "a current sensor cannot be trusted"
            return []
        while len(window) > 1 and hop.end_s - window[1].start_s >= self._window_s - 0.1:
            window.popleft()
        shares = [one.lost for one in window]
        whole = hop.end_s - window[0].start_s >= self._window_s - 0.1
        whole |= hop.last and self._unbroken and not self._live
        if whole and min(shares) >= HOLDING * WARNING and sum(shares) >= WARNING * len(shares):
            self.blind = ""
            return [self._finding(hop, sum(shares) / len(shares))]
        if shares[-1] >= WARNING or (self._in_rotor and not self._off_synchronous(hop)):
            self.blind = _NEAR_SYNCHRONOUS if self._in_rotor else "too little signal so far"
            return []
        self.blind, self._in_rotor = "", False
        if whole and min(shares) >= SUSPECTED:
            return [self._judgement(hop, min(shares), suspicion=True, message=_SUSPICION)]
        return [self._judgement(hop, min(shares))]

    def sight(self, subject: Subject) -> Sight:
        on_rotor = self._machine.grid_tied
        # A doubly-fed machine may stay near synchronous speed for hours.
        usual_s = 3600.0 if self._in_rotor else self._window_s
        return Sight(usual_s, self.blind, _NEAR_SYNCHRONOUS if on_rotor else "")

    def forget(self, subject: Subject) -> None:
        self._window.clear()
        self._in_rotor = self._unbroken = False

    def plots(self, subject: Subject) -> list[Plot]:
        times_ms = (np.arange(self._waveform.shape[1]) / self._rate_hz * 1000).tolist()
        step = 1 + len(times_ms) // 400
        names = [self._machine.channels[row].name for row in self._rows]
        return [
            Plot(f"What {name} reads", "Time (ms)", "Current (A)", times_ms[::step], amperes)
            for name, amperes in zip(names, self._waveform[:, ::step].tolist(), strict=False)
        ]

    def snapshot(self) -> dict[str, Any]:
        return {"in_rotor": self._in_rotor}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._in_rotor = bool(snapshot.get("in_rotor"))

    def _look(self, hop: Hop) -> _Seen | None:
        if hop.sensor_faults:
            return None
        found = []
        if hop.track and (phasors := hop.phasors):
            seconds = np.abs(phasors.currents[:, 2].sum(axis=0))
            # The third current of two is worked out, so one clipped sensor seems carried back.
            returned = len(self._rows) == 3 or seconds.min() >= LEAST_RETURN * seconds.max()
            scale_a = max(hop.track.amplitude_a, LEAST_LOAD * hop.track.full_load_a)
            found.append(
                _Seen(hop.start_s, lost_share(phasors.even_a * returned, scale_a), phasors)
            )
        # A rotor that loses a whole half-wave shakes the current too much for it to be tracked.
        due = hop.start_s >= self._rotor_due_s or not found
        if (
            self._machine.grid_tied
            and due
            and hop.running is not False
            and hop.end_s - hop.start_s > 0.9
        ):
            even_a, current_a = rotor.second_harmonic(self._machine, hop.samples, self._rate_hz)
            full_load_a = hop.track.full_load_a if hop.track else self._rated_a
            lost = lost_share(even_a, max(current_a, LEAST_ROTOR_LOAD * full_load_a, 1e-12))
            if self._sparing and not self._in_rotor and lost < SUSPECTED / 2:
                self._rotor_due_s = hop.start_s + ROTOR_EVERY_S
            clear = current_a > hop.quality[self._rows[0]].rms / 2
            if hop.track or (clear and lost >= WARNING):
                found.append(_Seen(hop.start_s, lost, None))
        return max(found, key=lambda one: one.lost, default=None)

    def _off_synchronous(self, hop: Hop) -> bool:
        if not hop.rotation:
            return False
        rotor_hz = hop.rotation.speed_hz * (self._machine.pole_pairs or 1)
        slip_hz = abs(rotor_hz - self._machine.fundamental_hz[0])
        return slip_hz * (hop.end_s - hop.start_s) > rotor.NEAREST_BINS + 1

    def _judgement(self, hop: Hop, lost: float, **more: Any) -> Judgement:
        return Judgement(
            *SUBJECT,
            "converter",
            hop.end_s,
            lost / WARNING,
            measure=Measure("half_wave_lost_percent", 100 * lost, 100 * WARNING, 100 * ALARM),
            since_s=self._window[0].start_s,
            **more,
        )

    def _finding(self, hop: Hop, lost: float) -> Judgement:
        percent, phasors = 100 * min(lost, 1.0), self._window[-1].phasors
        evidence: dict[str, Any] = {"half_wave_lost_percent": percent}
        cycles = 4 if phasors else 25
        length = int(cycles / self._machine.fundamental_hz[0] * self._rate_hz)
        self._waveform, self._in_rotor = hop.samples[self._rows, :length], not phasors
        if phasors:
            phase, half_wave = _lost_half_wave(phasors)
            evidence |= {"phase": "ABC"[phase], "half_wave": half_wave}
            where = f"phase {'ABC'[phase]}"
            if phase < len(self._rows):
                evidence["channel"] = self._machine.channels[self._rows[phase]].name
                where += f" ({evidence['channel']})"
            seen = f"{where} has lost about {percent:.0f} % of its {half_wave} half-wave"
            test = "that leg's switches, diodes, fuses and gate drivers"
        else:
            evidence["side"] = "rotor"
            seen = f"one phase of the rotor has lost about {percent:.0f} % of a half-wave"
            test = "the switches and gate drivers of the rotor's converter"
        return self._judgement(
            hop,
            lost,
            severity="alarm" if lost >= ALARM else "warning",
            message=f"An open switch or diode in the converter is likely: {seen}. Read the "
            f"converter's fault log, and test {test} soon: the others are overloaded, and the "
            "torque pulsates.",
            evidence=evidence,
        )


def _lost_half_wave(phasors: Phasors) -> tuple[int, str]:
    """The phase, and which of its half-waves as its sensor reads them."""
    means, firsts, seconds = phasors.currents.mean(axis=0)[:3]
    means = means.real - means.real.mean()
    # The mean is 1.5 times the second harmonic, unless the clamps are AC-coupled.
    if np.abs(means).max() > 0.75 * np.abs(seconds).max():
        phase = int((np.abs(means) + np.abs(seconds)).argmax())
        if (
            abs(means[phase]) == np.abs(means).max()
            and abs(seconds[phase]) > np.abs(seconds).mean()
        ):
            return phase, "positive" if means[phase] < 0 else "negative"
    phase = int(np.abs(seconds).argmax())
    at_crest = (seconds[phase] * firsts[phase].conjugate() ** 2).real
    return phase, "positive" if at_crest < 0 else "negative"


def build(setup: Setup) -> ConverterDetector:
    machine = setup.machine
    if machine.generator == "induction":
        raise UnavailableError("an induction generator on the grid has no converter")
    if len(machine.rows("current")) < (3 if machine.grid_tied else 2):
        raise UnavailableError(f"needs {'three' if machine.grid_tied else 'two or three'} currents")
    if (least_hz := 2 * machine.fundamental_hz[1] / HIGHEST) > setup.rate_hz:
        raise UnavailableError(f"needs at least {least_hz:.0f} samples a second")
    return ConverterDetector(setup)
