"""Bearing faults from the current, as published by Nath et al. (2020).

Each of 11 bins round each sideband is divided by its own RMS over 101 frames, and tested for a
doubling of its Gamma shape. It explains no healthy lines, and is blind for its first 101 frames.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edge.dsp.signals import Frame, Hop, Real
from edge.findings import Plot, Subject
from edge.methods.base import FrameFeed, Method, Observation, SavedArray, Setup, Sight
from edge.methods.bearing_current import cusum, windows_in_reach
from edge.methods.bearing_current.bands import cusum_plot
from edge.methods.bearing_current.windows import FRAME_REVS, Window

CANDIDATES = 11
WINDOW_FRAMES = 101


def build(setup: Setup) -> Iterator[Method]:
    yield PublishedBearings(setup, windows_in_reach(setup))


class GammaCusum:
    """Equations 6 to 26, for any number of candidate magnitudes."""

    def __init__(self, candidates: int) -> None:
        self._magnitudes: deque[Real] = deque(maxlen=WINDOW_FRAMES)
        self._normalised: deque[Real] = deque(maxlen=WINDOW_FRAMES)
        self.log_c = np.zeros(candidates)

    @property
    def ready(self) -> bool:
        return len(self._normalised) == WINDOW_FRAMES

    def take(self, magnitudes: Real) -> None:
        self._magnitudes.append(np.maximum(magnitudes, 1e-30))
        x = self._magnitudes[-1] / np.sqrt(np.mean(np.square(self._magnitudes), axis=0))
        self._normalised.append(x)
        if self.ready:
            past = np.array(self._normalised)
            shape = past.mean(axis=0) ** 2 / np.maximum(past.var(axis=0, ddof=1), 1e-9)
            self.log_c = cusum.step(self.log_c, cusum.gamma_log_ratios(np.log(x), shape))


@dataclass
class PublishedState:
    log_c: list[SavedArray]


class PublishedBearings(Method):
    def __init__(self, setup: Setup, sought: list[Window]) -> None:
        self.subjects = [window.subject for window in sought]
        self.needs = framings = [window.framing for window in sought]
        self._feed = FrameFeed(framings)
        self._windows = {window.subject: window for window in sought}
        self._tests = {subject: GammaCusum(2 * CANDIDATES) for subject in self.subjects}
        self._scores: dict[Subject, deque[tuple[float, float]]] = {
            subject: deque(maxlen=200) for subject in self.subjects
        }
        self._speed_hz = setup.machine.shaft_hz[0]
        self._next_s = dict.fromkeys(self.subjects, -1.0)
        self._log_a = {
            window.subject: cusum.log_threshold(
                2 * CANDIDATES * len(sought),
                setup.false_alarms_per_s
                * FRAME_REVS
                / (setup.machine.shaft_hz[1] * window.shaft.ratio),
            )
            for window in sought
        }

    def sight(self, subject: Subject) -> Sight:
        frame_s = FRAME_REVS / (self._speed_hz * self._windows[subject].shaft.ratio)
        waiting = "" if self._tests[subject].ready else f"needs {WINDOW_FRAMES} spectra first"
        return Sight(WINDOW_FRAMES * frame_s, self._feed.blind or waiting)

    def forget(self, subject: Subject) -> None:
        self._tests[subject] = GammaCusum(2 * CANDIDATES)

    def update(self, hop: Hop) -> list[Observation]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        observations = []
        for frame in self._feed.select(hop):
            for subject, window in self._windows.items():
                # The paper's frames do not overlap, so every other one is passed over.
                if window.shaft == frame.shaft and frame.start_s >= self._next_s[subject]:
                    self._next_s[subject] = frame.end_s - 0.01 * (frame.end_s - frame.start_s)
                    observations += self._take(frame, window, hop.end_s)
        return observations

    def plots(self, subject: Subject) -> list[Plot]:
        return [cusum_plot(self._scores[subject])]

    @property
    def state(self) -> PublishedState:
        return PublishedState([test.log_c.round(1) for test in self._tests.values()])

    @state.setter
    def state(self, state: PublishedState) -> None:
        for test, log_c in zip(self._tests.values(), state.log_c, strict=True):
            test.log_c = log_c

    def _take(self, frame: Frame, window: Window, time_s: float) -> list[Observation]:
        subject, test = window.subject, self._tests[window.subject]
        log_a = self._log_a[subject]
        bins = round(window.order * FRAME_REVS) + np.arange(CANDIDATES) - CANDIDATES // 2
        test.take(np.abs(np.concatenate([frame.lower[bins], frame.upper[bins]])))
        if not test.ready:
            return []
        test.log_c = np.minimum(test.log_c, 2 * log_a)  # so that a repair is noticed
        score = cusum.score(np.exp(test.log_c).sum(), test.log_c.size, log_a)
        self._scores[subject].append((time_s, score))
        sound = Observation(subject, frame.start_s, time_s, score)
        if score < 1:
            return [sound]
        order = float(bins[test.log_c.argmax() % CANDIDATES] / FRAME_REVS)
        seen = (
            f"a steady line has formed at {order:.2f} × shaft speed (expected {window.order:.2f})."
        )
        evidence = {"order": order, "expected_order": round(window.order, 3)}
        return [replace(sound, seen=seen, evidence=evidence)]
