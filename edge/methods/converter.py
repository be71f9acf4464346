"""An open switch or diode, from the half-wave that one phase loses.

That phase gains a mean and a second harmonic, and the other two carry them back. A short gives
neither, a sensor's offset gives no harmonic, and its clipping is not carried back. The second
harmonic decides, because an AC-coupled clamp keeps it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edge.dsp.current import rotor_half_wave
from edge.dsp.phasors import HIGHEST, Phasors, lost_share
from edge.dsp.signals import Hop, Real
from edge.findings import NO_SIGNAL, Measure, Plot, Subject
from edge.methods.base import (
    Method,
    Observation,
    Pace,
    Persistence,
    Setup,
    Sight,
    UnavailableError,
)

SUBJECT = Subject("converter", "converter")
# Shares of a half-wave. Sound laboratory machines read up to 0.03.
SUSPECTED = 0.075
WARNING = 0.2
ALARM = 0.5
OFF_GRID = Persistence(seconds=6.0, suspicion=SUSPECTED / WARNING)
ON_GRID = OFF_GRID._replace(seconds=12.0)  # after a dip, transformers draw even harmonics a while
LEAST_LOAD = 0.1  # of full load; a fixed second harmonic must not grow into a finding below it
LEAST_ROTOR_LOAD = 0.3  # a rotor carries the magnetising current at any load
LEAST_RETURN = 0.25  # of the faulty phase's second harmonic, in each of the others; ideally half
# A current that has lost a half-wave rests at that end of its span. It spends this much more of its
# time within this share of the span from that end than from the other, where a sine spends 0.14.
RESTING, AT_REST = 0.12, 0.05
NEAR_SYNCHRONOUS = (
    "near synchronous speed, an open switch of the rotor's converter does not show; the "
    "converter's grid side is not watched"
)
SYNCHRONOUS_S = 3600.0  # a doubly-fed machine may stay near that speed for hours


class Switch(NamedTuple):
    phase: int
    half_wave: str  # "positive" or "negative", as its sensor reads them


def build(setup: Setup) -> Iterator[Method]:
    machine = setup.machine
    if machine.generator == "induction":
        raise UnavailableError("an induction generator on the grid has no converter")
    if len(machine.rows("current")) < (3 if machine.grid_tied else 2):
        raise UnavailableError(f"needs {'three' if machine.grid_tied else 'two or three'} currents")
    if (least_hz := 2 * machine.fundamental_hz[1] / HIGHEST) > setup.rate_hz:
        raise UnavailableError(f"needs at least {least_hz:.0f} samples a second")
    yield StatorSide(setup)
    if machine.grid_tied:
        yield RotorSide(setup)


class _Side(Method):
    subjects = (SUBJECT,)

    def __init__(self, setup: Setup) -> None:
        self._machine, self._rate_hz = setup.machine, setup.rate_hz
        self._rows = setup.machine.rows("current")
        self._persistence = ON_GRID if setup.machine.grid_tied else OFF_GRID
        self._waveform = np.empty((0, 0))
        self._blind = NO_SIGNAL

    def sight(self, subject: Subject) -> Sight:
        usual_s = SYNCHRONOUS_S if self._blind == NEAR_SYNCHRONOUS else self._persistence.seconds
        return Sight(usual_s, self._blind, NEAR_SYNCHRONOUS * self._machine.grid_tied)

    def plots(self, subject: Subject) -> list[Plot]:
        times_ms = (np.arange(self._waveform.shape[1]) / self._rate_hz * 1000).tolist()
        step = 1 + len(times_ms) // 400
        names = [self._machine.channels[row].name for row in self._rows]
        return [
            Plot(f"What {name} reads", "Time (ms)", "Current (A)", times_ms[::step], amperes)
            for name, amperes in zip(names, self._waveform[:, ::step].tolist(), strict=False)
        ]

    def _observation(self, hop: Hop, lost: float, cycles: int) -> Observation:
        """So many `cycles` of the current show the fault in a picture."""
        if lost >= SUSPECTED:
            length = int(cycles / self._machine.fundamental_hz[0] * self._rate_hz)
            self._waveform = hop.samples[self._rows, :length]
        measure = Measure("half_wave_lost_percent", 100 * lost, 100 * WARNING, 100 * ALARM)
        self._blind = ""
        return Observation(
            SUBJECT, hop.start_s, hop.end_s, lost / WARNING, measure, self._persistence
        )


class StatorSide(_Side):
    def update(self, hop: Hop) -> list[Observation]:
        track, phasors = hop.track, hop.phasors
        if hop.sensor_faults or not (track and phasors):
            self._blind = hop.trouble or "a current sensor cannot be trusted"
            return []
        if not self._machine.grid_tied and (phase := phasors.open_phase) is not None:
            whole_leg = [Switch(phase, "positive"), Switch(phase, "negative")]
            return [self._named(self._observation(hop, 1.0, cycles=4), 1.0, whole_leg)]
        scale_a = max(track.amplitude_a, LEAST_LOAD * track.full_load_a)
        lost = lost_share(phasors.even_a, scale_a)
        several = _several_open(track.currents) if lost >= SUSPECTED else []
        seconds = np.abs(phasors.currents[:, 2].sum(axis=0))
        # The third current of two is worked out, so one clipped sensor seems carried back.
        returned = len(self._rows) == 3 or seconds.min() >= LEAST_RETURN * seconds.max()
        lost *= bool(returned or several)
        plain = self._observation(hop, lost, cycles=4)
        if lost < SUSPECTED:
            return [plain]
        return [self._named(plain, min(lost, 1.0), several or [_one_open(phasors)])]

    def _named(self, plain: Observation, lost: float, switches: list[Switch]) -> Observation:
        """The worst switch comes first."""
        worst, *others = map(self._evidence, switches)
        evidence = {"half_wave_lost_percent": 100 * lost, **worst}
        phase, half_wave = _phase(worst), worst["half_wave"]
        seen = f"{phase} has lost about {100 * lost:.0f} % of its {half_wave} half-wave."
        if others and others[0]["phase"] == worst["phase"]:
            seen = f"{phase} has lost both half-waves: its leg, fuse or cable is open."
        elif others:
            seen = (
                f"{phase} has lost its {half_wave} half-wave, and "
                f"{_phase(others[0])} its {others[0]['half_wave']} one."
            )
        return replace(plain, seen=seen, evidence=evidence | ({"others": others} if others else {}))

    def _evidence(self, switch: Switch) -> dict[str, Any]:
        evidence = {"phase": "ABC"[switch.phase], "half_wave": switch.half_wave}
        if switch.phase < len(self._rows):
            evidence["channel"] = self._machine.channels[self._rows[switch.phase]].name
        return evidence


class RotorSide(_Side):
    pace = Pace(every_s=8.0, quiet=SUSPECTED / WARNING / 2)

    def update(self, hop: Hop) -> list[Observation]:
        self._blind = hop.trouble or "a current sensor cannot be trusted"
        if hop.sensor_faults or hop.running is False or hop.end_s - hop.start_s < 0.9:
            return []
        machine = self._machine
        even_a, current_a = rotor_half_wave.second_harmonic(machine, hop.samples, self._rate_hz)
        rated_a = 2**0.5 * (machine.rated_current_a or 0.0)
        full_load_a = hop.track.full_load_a if hop.track else rated_a
        lost = lost_share(even_a, max(current_a, LEAST_ROTOR_LOAD * full_load_a, 1e-12))
        # A rotor that loses a whole half-wave shakes the current too much for it to be tracked.
        clear = current_a > hop.quality[self._rows[0]].rms / 2
        if not (hop.track or (clear and lost >= WARNING)):
            return []
        plain, percent = self._observation(hop, lost, cycles=25), 100 * min(lost, 1.0)
        if lost < WARNING and not self._off_synchronous(hop):
            self._blind = NEAR_SYNCHRONOUS
            return [replace(plain, blind=True)]
        seen = f"one phase of the rotor has lost about {percent:.0f} % of a half-wave."
        evidence = {"half_wave_lost_percent": percent, "side": "rotor"}
        return [replace(plain, seen=seen, cause="rotor", evidence=evidence)]

    def _off_synchronous(self, hop: Hop) -> bool:
        if not hop.rotation:
            return False
        rotor_hz = hop.rotation.speed_hz * (self._machine.pole_pairs or 1)
        slip_hz = abs(rotor_hz - self._machine.fundamental_hz[0])
        return slip_hz * (hop.end_s - hop.start_s) > rotor_half_wave.NEAREST_BINS + 1


def _phase(switch: dict[str, Any]) -> str:
    return f"phase {switch['phase']}" + (f" ({switch['channel']})" if "channel" in switch else "")


def _several_open(currents: Real) -> list[Switch]:
    """Two switches, or none. Their harmonics add up to those of a third, sound one, so it is the
    waveform that tells.
    """
    if len(currents) == 2:
        currents = np.vstack([currents, -currents.sum(axis=0)])
    low, high = np.quantile(currents, [0.05, 0.95], axis=1, keepdims=True)
    near = AT_REST * (high - low)
    leans = (currents > high - near).mean(axis=1) - (currents < low + near).mean(axis=1)
    resting = [phase for phase in np.argsort(-abs(leans)).tolist() if abs(leans[phase]) > RESTING]
    if len(resting) == 3:  # two phases that lose the same half-wave take the other from the third
        resting = [phase for phase in resting if leans[phase] * np.sign(leans).sum() > 0]
    elif len(resting) < 2 or leans[resting].prod() > 0:  # as when two sensors saturate
        return []
    return [Switch(phase, "positive" if leans[phase] > 0 else "negative") for phase in resting[:2]]


def _one_open(phasors: Phasors) -> Switch:
    means, firsts, seconds = phasors.currents.mean(axis=0)[:3]
    means = means.real - means.real.mean()
    # The mean is 1.5 times the second harmonic, unless the clamps are AC-coupled.
    if np.abs(means).max() > 0.75 * np.abs(seconds).max():
        phase = int((np.abs(means) + np.abs(seconds)).argmax())
        if (
            abs(means[phase]) == np.abs(means).max()
            and abs(seconds[phase]) > np.abs(seconds).mean()
        ):
            return Switch(phase, "positive" if means[phase] < 0 else "negative")
    phase = int(np.abs(seconds).argmax())
    at_crest = (seconds[phase] * firsts[phase].conjugate() ** 2).real
    return Switch(phase, "positive" if at_crest < 0 else "negative")
