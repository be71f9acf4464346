"""The levels that a site evaluates, each in its band and over its period, against its limits."""

import math
from collections import deque
from dataclasses import replace

from edge.dsp.vibration.levels import SLOW_BELOW_HZ, SLOW_CYCLES, SlowSignal, Spectrum
from edge.faults import SITE_LIMIT
from edge.findings import Measure, Plot, rounded
from edge.methods.base import Observation, Persistence
from edge.options import ACCELERATION, VELOCITY, Band, Limit

STEP_S = 10.0  # between judgements, and the shortest period
LASTING_S = 30.0  # so that a gust or a brake does not count
RELEASE = 0.9  # a finding stands until the level is a tenth below the limit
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

    def observe(self, blank: Observation) -> Observation:
        """Only where it has a limit, and the latest step a value."""
        assert self.limit
        assert self.value is not None
        value, (warning, alarm) = self.value, self.limit
        name, passed = ("alarm", alarm) if alarm and value >= alarm else ("warning", warning)
        over = f" over {self.period_s:g} s" if self.period_s > STEP_S else ""
        count = math.ceil(LASTING_S / self.period_s)
        persistence = Persistence(count, release=RELEASE, suspicion=1.0)
        if count == 1 and self._covered_s < 0.99 * self.period_s:  # the mean is not yet whole
            persistence = persistence._replace(in_a_row=math.ceil(self.period_s / STEP_S), at_end=1)
        return replace(
            blank,
            score=value / warning,
            measure=Measure(self.name, value, warning, alarm),
            persistence=persistence,
            indicator=self.name,
            blind=blank.blind and value < warning,
            seen=f"The {self.label} at {blank.subject.component} is {value:.3g}{self.unit}{over}, "
            f"against the site's {name} limit of {passed:g}{self.unit}.",
            cause=SITE_LIMIT,
            evidence={"quantity": self.name, "value": rounded(value), "limit": passed},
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


def gauges(bands: dict[str, Band], limits: dict[str, Limit]) -> dict[str, Gauge]:
    names = dict.fromkeys([VELOCITY, ACCELERATION, "crest_factor", "kurtosis", *bands])
    return {name: Gauge(name, bands.get(name), limits.get(name)) for name in names}
