"""The levels that a site evaluates, each in its band and over its period, against its limits."""

import math
from collections import deque

from edge.dsp.vibration.levels import SLOW_BELOW_HZ, SLOW_CYCLES, SlowSignal, Spectrum
from edge.findings import Measure, Plot, Severity
from edge.options import ACCELERATION, VELOCITY, Band, Limit

STEP_S = 10.0  # between judgements, and the shortest period
LASTING_S = 30.0  # so that a gust or a brake does not count
HOLD_SHARE = 0.9  # a finding stands down to this share of its limit, so that it does not flicker
HISTORY = 60  # steps kept for the plot
COARSE_FROM_HZ = 2.0  # from here up, a second's spectrum will do while there is nothing longer


class Gauge:
    """One quantity of one sensor: a moving RMS if it has a band, or else each step's value."""

    def __init__(self, name: str, band: Band | None, limit: Limit | None) -> None:
        self.name, self.band, self.limit = name, band, limit
        self.low_hz = band.band_hz[0] if band and band.band_hz else math.inf
        self.period_s = (band and band.period_s) or max(STEP_S, 6 / self.low_hz)
        self.label, self.unit = name.replace("_", " "), ""
        if band:
            self.label = "RMS velocity" if band.velocity else "RMS acceleration"
            self.unit = " mm/s" if band.velocity else " m/s²"
            if band.band_hz and (name != VELOCITY or band.band_hz != (10, 1000)):
                self.label += " from {:g} to {:g} Hz".format(*band.band_hz)
        self.value: float | None = None  # None if the latest step could not measure it
        self._steps: deque[tuple[float, float]] = deque()  # duration and mean square
        self._history: deque[tuple[float, float]] = deque(maxlen=HISTORY)  # time and value
        self._in_a_row = math.ceil(LASTING_S / self.period_s)
        self._standing = False

    @property
    def needs(self) -> str:
        """Why it may have no value."""
        return f"the {self.label} needs {SLOW_CYCLES[0] / self.low_hz:.0f} s without a break"

    def mean_square(self, spectrum: Spectrum, slow: SlowSignal | None) -> float | None:
        assert self.band
        assert self.band.band_hz
        wanted = self.band.band_hz, self.band.velocity
        if slow and self.low_hz < SLOW_BELOW_HZ:
            if fine := slow.spectrum(self.low_hz, STEP_S):
                parts = fine.share(slow=True), spectrum.share(slow=False)
                return sum(part.mean_square(*wanted) for part in parts)
            if self.low_hz < COARSE_FROM_HZ:
                return None
        return spectrum.mean_square(*wanted)

    def add(self, time_s: float, duration_s: float, mean_square: float | None) -> None:
        if mean_square is None:
            self.value = None
            return
        self._steps.append((duration_s, mean_square))
        while len(self._steps) > 1 and (
            self.period_s <= STEP_S or self._covered_s - self._steps[0][0] >= 0.99 * self.period_s
        ):
            self._steps.popleft()
        self.value = math.sqrt(sum(s * square for s, square in self._steps) / self._covered_s)
        self._history.append((time_s, self.value))

    @property
    def score(self) -> float:
        """The level that has lasted, over the warning level."""
        return self._lasting / self.limit.warning if self.limit and self._history else 0.0

    def severity(self, last: bool, live: bool) -> Severity | None:
        """Call once for each judgement. Where the signal ends there is no more to wait for, but
        a gap in the service does not cut a long period short.
        """
        if not self.limit or not self._history:
            return None
        if self._in_a_row > 1:
            whole = last or len(self._history) >= self._in_a_row
        else:
            whole = (last and not live) or self._covered_s >= 0.99 * self.period_s
        self._standing = whole and self.score >= (HOLD_SHARE if self._standing else 1.0)
        if not self._standing:
            return None
        return "alarm" if self._lasting >= (self.limit.alarm or math.inf) else "warning"

    def measure(self) -> Measure:
        assert self.limit
        return Measure(self.name, self._history[-1][1], self.limit.warning, self.limit.alarm)

    def sentence(self, channel: str, severity: Severity) -> str:
        assert self.limit
        passed = self.limit.alarm if severity == "alarm" else self.limit.warning
        over = f" over {self.period_s:g} s" if self.period_s > STEP_S else ""
        return (
            f"The {self.label} at {channel} is {self._history[-1][1]:.3g}{self.unit}{over}, "
            f"against the site's {severity} limit of {passed:g}{self.unit}. Check balance, "
            "alignment, mountings and bearings, and that the sensor is tight."
        )

    def plot(self, channel: str) -> Plot:
        return Plot(
            f"{channel}: {self.label}",
            "Time (s)",
            self.unit.strip() or self.label,
            [time_s for time_s, _ in self._history],
            [value for _, value in self._history],
            threshold=self.limit.warning if self.limit else None,
        )

    @property
    def _covered_s(self) -> float:
        return sum(duration_s for duration_s, _ in self._steps)

    @property
    def _lasting(self) -> float:
        return min(value for _, value in list(self._history)[-self._in_a_row :])


def gauges(bands: dict[str, Band], limits: dict[str, Limit]) -> dict[str, Gauge]:
    names = dict.fromkeys([VELOCITY, ACCELERATION, "crest_factor", "kurtosis", *bands])
    return {name: Gauge(name, bands.get(name), limits.get(name)) for name in names}
