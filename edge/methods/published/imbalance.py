"""Rotor imbalance as Li et al. (2020) publish it: wavelets, Hilbert frequency, PCA.

Two things are added, without which it cannot work: the Hilbert transform's ends are trimmed, and
the limits come from records that the PCA has not seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import hilbert, resample_poly

from edge.baseline.limits import from_usual
from edge.baseline.spec import Examples, Point, Spec, current_setup
from edge.dsp.current import wavelets
from edge.dsp.current.pca import Pca
from edge.dsp.current.records import Record, Recorder
from edge.dsp.signals import Hop, Real
from edge.findings import Measure, Plot, Subject
from edge.methods.base import Method, Observation, Persistence, Setup, Sight, UnavailableError
from edge.methods.imbalance import NAME, SUBJECT

RATE_HZ = 1000
RECORD_S = 3
SAMPLES = RATE_HZ * RECORD_S
TRIMMED = 150  # samples at each end
CONFIDENCE = 0.95
VOTERS = 20  # records that choose the wavelet
LEAST_RECORDS = 30
REFIT_GROWTH = 1.25


def build(setup: Setup) -> Iterator[Method]:
    yield PublishedImbalance(setup)


def frequency_spectrum(samples: Real, denoising: wavelets.Denoising) -> Real:
    """The spectrum of the instantaneous frequency, in hertz (equations 14 to 18)."""
    phase = np.unwrap(np.angle(hilbert(wavelets.denoise(samples, denoising))))
    frequency_hz = np.diff(phase)[TRIMMED - 1 : -TRIMMED] * RATE_HZ / (2 * np.pi)
    spectrum: Real = 2 * np.abs(np.fft.rfft(frequency_hz, norm="forward"))
    return spectrum


@dataclass(frozen=True)
class Model:
    denoising: wavelets.Denoising
    pca: Pca
    limits: Real  # of T² and Q
    usual: float = 0.0  # the median score of the held-out records

    @classmethod
    def train(cls, fit: Real, held_out: Real) -> "Model":
        """From healthy records, a row each."""
        spectra = np.abs(np.fft.rfft(fit - fit.mean(axis=1, keepdims=True)))
        current_hz = float(spectra.argmax(axis=1).mean()) / RECORD_S
        levels = max(1, wavelets.levels_for(RATE_HZ, current_hz))
        denoising = wavelets.choose(fit[:: max(1, len(fit) // VOTERS)], levels)
        features = [
            np.array([frequency_spectrum(x, denoising) for x in r]) for r in (fit, held_out)
        ]
        pca = Pca.fit(features[0])
        distances = pca.distances(features[1])
        limits = np.quantile(distances, CONFIDENCE, axis=0, method="higher").clip(1e-12)
        return cls(denoising, pca, limits, float(np.median((distances / limits).max(axis=1))))


@lru_cache(maxsize=1)
def _model_of(examples: Examples) -> Model:
    """Each recording gets a new detector, and training takes far longer than judging."""
    return Model.train(examples.fit, examples.held_out)


class PublishedImbalance(Method):
    subjects = (SUBJECT,)

    def __init__(self, setup: Setup) -> None:
        machine = setup.machine
        slowest_hz = machine.shaft_hz[0] * machine.rotor.ratio
        if machine.grid_tied or machine.fundamental_hz[1] > RATE_HZ / 8 or slowest_hz < 0.5:
            raise UnavailableError(
                "the published method needs a synchronous generator below 125 Hz and a rotor "
                'above 30 rpm; set imbalance = "default" under [methods]'
            )
        self._resampling = Fraction(RATE_HZ / setup.rate_hz).limit_denominator(1000)
        self._recorder = Recorder(machine, setup.rate_hz, RECORD_S, RECORD_S)
        count = setup.in_a_row(RECORD_S, chance=2 * (1 - CONFIDENCE))
        self._persistence = Persistence(count, suspicion=1.0)
        # The wavelet is chosen from the healthy records, so it is the records that are kept.
        self._baseline = setup.baselines.get(
            Spec(
                f"{NAME} (published)",
                SAMPLES,
                (SUBJECT.fault,),
                current_setup(machine),
                keep=250,
                parts=(SUBJECT.component,),
            )
        )
        self._model: Model | None = None
        self._trained_on = 0
        self._reason = f"needs {RECORD_S} s of steady running"
        self._trouble = ""
        self._spectrum = np.empty(0)

    def sight(self, subject: Subject) -> Sight:
        return Sight(RECORD_S, self._trouble or self._reason)

    def forget(self, subject: Subject) -> None:
        self._model, self._trained_on = None, 0

    def update(self, hop: Hop) -> list[Observation]:
        self._trouble = "" if hop.track else hop.trouble
        record = self._recorder.feed(hop)
        return self._observe(record, hop.end_s) if record else []

    def plots(self, subject: Subject) -> list[Plot]:
        shown = self._spectrum[1:30]
        frequencies_hz = np.arange(1, len(shown) + 1) * RATE_HZ / (SAMPLES - 2 * TRIMMED)
        x, y = frequencies_hz.round(3).tolist(), shown.round(5).tolist()
        return [Plot("Ripple of the current's frequency", "Frequency (Hz)", "Ripple (Hz)", x, y)]

    def _observe(self, record: Record, time_s: float) -> list[Observation]:
        samples = record.samples.astype(float)
        if self._resampling != 1:
            samples = resample_poly(samples, *self._resampling.as_integer_ratio(), padtype="line")
            samples = np.pad(samples, (0, max(0, SAMPLES - len(samples))), "edge")[:SAMPLES]
        self._baseline.offer(Point(), samples)
        model = self._trained(self._baseline.examples())
        if not model:
            self._reason = f"still learning: needs {LEAST_RECORDS} healthy records of {RECORD_S} s"
            return []
        self._reason = ""
        self._spectrum = frequency_spectrum(samples, model.denoising)
        distances = model.pca.distances(self._spectrum[None])[0]
        score = float((distances / model.limits).max())
        measure = Measure("distance_percent_of_limit", 100 * score, 100.0, usual=100 * model.usual)
        names = "t_squared", "q", "t_squared_limit", "q_limit"
        evidence = dict(zip(names, [*distances.tolist(), *model.limits.tolist()], strict=True))
        observation = Observation(
            SUBJECT,
            record.start_s,
            time_s,
            from_usual(score, measure),
            measure,
            self._persistence,
            seen="The current's frequency ripples unlike that of the healthy records.",
            evidence=evidence | model.denoising._asdict(),
        )
        return [observation]

    def _trained(self, examples: Examples) -> Model | None:
        count = len(examples.values)
        held_out = sum(examples.is_held_out)
        if (
            count >= max(LEAST_RECORDS, REFIT_GROWTH * self._trained_on)
            and 0 < held_out < count - 1
        ):
            self._model, self._trained_on = _model_of(examples), count
        return self._model
