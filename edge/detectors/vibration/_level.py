"""Broadband vibration levels against the site's limits, and the accelerometers' own health."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from edge.detectors.base import Setup, UnavailableError
from edge.detectors.vibration._sensor import WORDS, SensorWatch, Trouble
from edge.dsp.levels import Levels
from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Severity, Subject

NAME = "vibration_level"
PERIOD_S = 10.0
PERIODS_IN_A_ROW = 3  # so that a gust or a brake does not count
HOLD_SHARE = 0.9  # a finding stands down to this share of its limit, so that it does not flicker
SENSOR_S = 30.0
FAILED_SHARE = 1 / 3  # of that time, for a finding on the sensor
HISTORY = 60  # periods kept for the plot

_TREND_ONLY = {"trend_only": True}  # marks a judgement that does not vouch for the machine

LABELS = {
    "velocity_mm_s": ("RMS velocity", " mm/s"),
    "acceleration_m_s2": ("RMS acceleration", " m/s²"),
    "crest_factor": ("crest factor", ""),
    "kurtosis": ("kurtosis", ""),
}


def build(setup: Setup) -> "VibrationLevel":
    if not setup.machine.rows("vibration"):
        raise UnavailableError("needs a vibration channel")
    return VibrationLevel(setup)


class VibrationLevel:
    framings: Sequence[Framing] = ()

    def __init__(self, setup: Setup) -> None:
        rows = setup.machine.rows("vibration")
        self._meters = {setup.machine.channels[row].name: _Meter(setup, row) for row in rows}
        self.subjects = [Subject(f, name) for name in self._meters for f in (NAME, "sensor")]

    @property
    def note(self) -> str:
        if any(meter.limits for meter in self._meters.values()):
            return ""
        return "levels are only trended; set limits in [vibration] to have them judged"

    @property
    def blind(self) -> str:
        reasons = [meter.blind for meter in self._meters.values() if meter.limits]
        if not reasons:
            return self.note
        return reasons[0] if all(reasons) else ""

    def update(self, hop: Hop) -> list[Judgement]:
        return [judgement for meter in self._meters.values() for judgement in meter.update(hop)]

    def plots(self, subject: Subject) -> list[Plot]:
        return self._meters[subject.component].plots() if subject.fault == NAME else []

    def snapshot(self) -> dict[str, Any]:
        return {name: meter.watch.snapshot() for name, meter in self._meters.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._meters.keys() & snapshot.keys():
            self._meters[name].watch.restore(snapshot[name])


class _Meter:
    def __init__(self, setup: Setup, row: int) -> None:
        self._setup = setup
        self._row = row
        self._name = setup.machine.channels[row].name
        self._measured_speed = setup.machine.speed_from in ("current", "channel")
        self.limits = setup.options.vibration.limits_of(self._name)
        self.watch = SensorWatch(row)
        self.blind = f"{self._name} has not been measured yet"
        self._levels = self._new_levels()
        self._history: deque[tuple[float, dict[str, float]]] = deque(maxlen=HISTORY)
        self._standing = False
        self._examined_s = self._failed_s = 0.0
        self._failure: Trouble = "silent"
        self._sensor_judged = False

    def update(self, hop: Hop) -> list[Judgement]:
        trouble = self.watch.trouble(hop)
        judgements = self._judge_sensor(hop, trouble)
        # With no speed reference, a signal that is not silent is all that tells of running.
        stopped = self._measured_speed and not hop.rotation
        if trouble or stopped:
            self.blind = f"{self._name} {WORDS[trouble]}" if trouble else ""
            if stopped:
                self.blind = hop.trouble or "the shaft is not turning"
        else:
            self._levels.add(hop.samples[self._row])
        measured = self._levels.duration_s >= (0.01 if hop.last else 0.99 * PERIOD_S)
        if measured:
            self._history.append((hop.end_s, self._levels.values()))
            self._levels = self._new_levels()
        if measured and not (trouble or stopped):
            self.blind = ""
        if measured or (hop.last and not self.blind):
            judgements.append(self._judge_levels(hop))
        return judgements

    def plots(self) -> list[Plot]:
        times_s = [time_s for time_s, _ in self._history]
        return [
            Plot(
                f"{self._name}: {LABELS[quantity][0]}",
                "Time (s)",
                LABELS[quantity][1].strip() or LABELS[quantity][0],
                times_s,
                [values[quantity] for _, values in self._history],
                threshold=limit.warning,
            )
            for quantity, limit in self.limits.items()
        ]

    def _new_levels(self) -> Levels:
        return Levels(self._setup.rate_hz, self._setup.options.vibration.velocity_band_hz)

    def _judge_sensor(self, hop: Hop, trouble: Trouble | None) -> list[Judgement]:
        turning = self._measured_speed and hop.rotation is not None
        # A standing machine's signal is quiet, and rests on the converter's steps.
        unsure = trouble in ("silent", "intermittent") or (self._measured_speed and not trouble)
        if turning or not unsure:
            self._examined_s += hop.end_s - hop.start_s
            if trouble:
                self._failed_s += hop.end_s - hop.start_s
                self._failure = trouble
        if self._examined_s < (0.5 if hop.last and not self._sensor_judged else SENSOR_S):
            return []
        share = self._failed_s / self._examined_s
        self._examined_s, self._failed_s, self._sensor_judged = 0.0, 0.0, True
        if share < FAILED_SHARE:
            return [] if share else [Judgement("sensor", self._name, NAME, hop.end_s, 0.0)]
        trouble = self._failure
        words = WORDS[trouble]
        if trouble == "silent":
            words = "is silent while the shaft turns; check the sensor, its cable and its supply"
        message, seen = f"{self._name} {words}.", {"problem": trouble}
        return [
            Judgement("sensor", self._name, NAME, hop.end_s, 1.0, "warning", False, message, seen)
        ]

    def _judge_levels(self, hop: Hop) -> Judgement:
        recent = [values for _, values in self._history][-PERIODS_IN_A_ROW:]
        seen: dict[str, Any] = {"trend": {q: float(f"{v:.4g}") for q, v in recent[-1].items()}}
        if not self.limits:
            return Judgement(NAME, self._name, NAME, hop.end_s, 0.0, evidence=seen | _TREND_ONLY)
        lasting = {q: min(values[q] for values in recent) for q in self.limits}
        alarming = [q for q, limit in self.limits.items() if lasting[q] >= (limit.alarm or 1e300)]
        quantity = max(alarming or lasting, key=lambda q: lasting[q] / self.limits[q].warning)
        limit, (label, unit) = self.limits[quantity], LABELS[quantity]
        score = lasting[quantity] / limit.warning
        # Where the signal ends, there is no more to wait for.
        persists = len(recent) == PERIODS_IN_A_ROW or hop.last
        self._standing = persists and score >= (HOLD_SHARE if self._standing else 1.0)
        if not self._standing:
            # An excess that has yet to persist is no proof of health.
            seen |= _TREND_ONLY if score >= 1 else {}
            return Judgement(NAME, self._name, NAME, hop.end_s, min(score, 0.99), evidence=seen)
        severity: Severity = "alarm" if alarming else "warning"
        passed = limit.alarm if alarming else limit.warning
        seen |= {"quantity": quantity, "value": seen["trend"][quantity], "limit": passed}
        message = (
            f"The {label} at {self._name} is {recent[-1][quantity]:.3g}{unit}, against the site's "
            f"{severity} limit of {passed:g}{unit}. Check balance, alignment, mountings and "
            "bearings, and that the sensor is tight."
        )
        return Judgement(NAME, self._name, NAME, hop.end_s, score, severity, False, message, seen)
