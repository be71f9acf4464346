"""A gear stage's mesh: its wheels, and a count of its teeth that is more exact than the speed.

One tooth is one cycle of the mesh.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from edge.dsp.signals import Mask, Real, Single
from edge.dsp.spectra import HANN_BINS, fast_length, median
from edge.machine import Gear, heard_orders

HARMONICS = 3  # of the mesh
USUAL_PINION_TEETH = 20


@dataclass(frozen=True)
class Wheel:
    stage: str
    name: str
    teeth: int
    planets: int  # of its stage; 0 for a parallel one
    mesh_teeth: int  # that mesh in one turn of the stage's input: the ring's, if it is planetary
    mesh_order: float  # teeth for one turn of the generator

    @property
    def meetings(self) -> int:
        """How often each of its teeth comes into the same contact, in one turn of the wheel."""
        return _meetings(self.name, self.planets)

    @property
    def period(self) -> float:
        """The teeth that pass between two of those contacts."""
        return self.teeth / self.meetings

    @property
    def order(self) -> float:
        """Contacts of one tooth for one turn of the generator."""
        return self.mesh_order / self.period

    def times_as_fast(self, other: "Wheel") -> int:
        """How many contacts its tooth makes for one of the other's; 0 if not a whole number."""
        ratio = self.order / other.order
        return round(ratio) if math.isclose(ratio, round(ratio), rel_tol=1e-6) else 0


def _meetings(wheel: str, planets: int) -> int:
    return planets if wheel in ("sun", "ring") else 1


def wheels_of(gear: Gear) -> list[Wheel]:
    planets = gear.planets
    if not gear.mesh_order:
        return _stand_ins(gear)
    return [
        Wheel(
            gear.name,
            name,
            round(gear.mesh_order / order * _meetings(name, planets)),
            planets,
            round(gear.mesh_order),
            gear.mesh_order * gear.input.ratio,
        )
        for name, order in gear.tooth_orders.items()
    ]


def _stand_ins(gear: Gear) -> list[Wheel]:
    """For a stage known by its ratio: wheels of usual sizes that come round at its rates."""
    wheels, mesh_teeth = [], USUAL_PINION_TEETH * max(gear.ratio - bool(gear.planets), 1)
    for name, order in gear.tooth_orders.items():
        meetings = _meetings(name, gear.planets)
        teeth = max(round(mesh_teeth / order * meetings), 1)
        mesh_order = teeth / meetings * order * gear.input.ratio
        wheels.append(Wheel(gear.name, name, teeth, gear.planets, round(mesh_teeth), mesh_order))
    return wheels


PER_TOOTH = 12  # samples
# A bin of noise passes this many times the median once in a million tries (2 ** -20).
HEARD = 20.0
NOISE_REACH = 0.2  # of the mesh frequency, each side of a harmonic
LINE_REACH = 0.005  # as a share of its frequency: what a wandering speed smears a line over
EXACT_SPAN = 0.02  # of the speeds that are tried, for a measured speed
RIVAL_POWER = 4.0  # in each harmonic: a sideband is seldom twice as high as its mesh in them all
BLOCK_TEETH = 4
# The phase is smoothed over at least this many teeth, so that it follows a speed that wanders by
# 0.8 % and not the wheels' own sidebands, and over enough to lift the line this far above noise.
SMOOTH_TEETH = 120
PHASE_SNR = 20.0


@dataclass(frozen=True)
class Lock:
    nominal: Real  # teeth since the signal's start, as the speed counts them
    true: Real  # and as the mesh does
    scale: float  # the true speed over the nominal one
    heard: int  # harmonics that stand clear of the noise
    confirmed: bool  # they are this mesh's, and no stray tone or sidebands of another
    peaks_m_s2: Real  # of each harmonic; a planetary stage's with the sidebands of its carrier
    noise_m_s2: float  # RMS between the harmonics, in a band as wide as the mesh frequency


def lock(
    signal: Single,
    wheel: Wheel,
    scales: tuple[float, float],
    others: Sequence[float] = (),
    hum: Sequence[float] = (),
) -> Lock:
    """`signal` has PER_TOOTH samples a nominal tooth, and the true speed lies between these
    multiples of the nominal one. A mesh that cannot be heard is put midway between them.
    `others` are the other described lines, in multiples of this mesh's frequency, and `hum` the
    mains', in multiples of its nominal frequency.
    """
    count, length = len(signal), fast_length(len(signal))
    window = 1 - np.cos(np.arange(count, dtype=np.float32) * np.float32(2 * np.pi / count))
    per_mesh = length / PER_TOOTH  # bins
    spectrum = np.fft.rfft(signal * window, length, norm="forward")
    spectrum = spectrum[: round((HARMONICS + 2) * per_mesh)]
    power = (np.abs(spectrum).astype(np.float64) * (2 * length / count)) ** 2 + 1e-60

    def near(multiple: float, reach: float) -> Real:
        middle, bins = round(multiple * per_mesh), max(round(reach * per_mesh), 2)
        return power[max(middle - bins, 0) : middle + bins + 1]

    harmonics = range(1, HARMONICS + 1)
    noise = np.array([median(near(h, NOISE_REACH)) for h in harmonics])

    def clear_of_noise(scale: float, lines: Real) -> tuple[list[Real], Mask]:
        bands = [near(scale * line, LINE_REACH * line) for line in lines]
        return bands, np.array([band.max() for band in bands]) > HEARD * noise

    # Smoothed over a thousandth, a line that wanders counts as much as a steady tone of the mains.
    kernel = np.hanning(2 * round(0.001 * per_mesh) + 3)
    smooth = np.convolve(power, kernel / kernel.sum(), "same")
    scale, lines, score = _best_comb(smooth, per_mesh, noise, combs_of(wheel), scales)
    bands, heard = clear_of_noise(scale, lines)
    # A line alone at a higher harmonic may be any tone, unless the speed places it exactly.
    confirmed = heard[0] or heard.sum() > (scales[1] - scales[0] > EXACT_SPAN)
    # With the wrong teeth, what is heard are the sidebands of the true mesh, which is near.
    wide = scale * (1 - NOISE_REACH), scale * (1 + NOISE_REACH)
    any_ring = _combs(range(wheel.mesh_teeth, wheel.mesh_teeth + wheel.planets), wheel.planets)
    rival, rival_lines, rival_score = _best_comb(smooth, per_mesh, noise, any_ring, wide)
    described = (
        np.abs(np.append(scale * np.array([1.0, *others]), hum) / rival - 1) < 2 * LINE_REACH
    )
    if not described.any() and clear_of_noise(rival, rival_lines)[1].sum() > 1:
        confirmed &= rival_score < score + HARMONICS * math.log(RIVAL_POWER)

    # Padding spreads a line's power over more bins than the window does.
    spread, teeth = HANN_BINS * length / count, count / PER_TOOTH
    if any(heard):
        clear = [b.sum() * np.log(2) / n - len(b) for b, n in zip(bands, noise, strict=True)]
        best = int(np.argmax(np.where(heard, clear, -np.inf)))
        snr = max(clear[best] / spread, 1.0)
        smooth_teeth = max(SMOOTH_TEETH / lines[best], teeth * PHASE_SNR / snr)
        nominal, cycles = _phase(signal, scale * lines[best], smooth_teeth)
        true = scale * nominal + (cycles - cycles[0]) / lines[best]
    else:
        scale, nominal = sum(scales) / 2, np.array([0.0, teeth])
        true = scale * nominal

    carried = (wheel.planets + 0.5) / wheel.mesh_teeth if wheel.planets else 0.0
    clusters = [near(scale * h, max(carried, LINE_REACH * h)).sum() for h in harmonics]
    between = float(np.sqrt(noise.mean() / np.log(2) * per_mesh / spread / 2))
    peaks = np.sqrt(np.array(clusters) / spread)
    return Lock(
        nominal, true, float(true[-1] / teeth), int(heard.sum()), bool(confirmed), peaks, between
    )


def combs_of(wheel: Wheel) -> list[Real]:
    """The sets of lines by which its mesh may show, in mesh frequencies: the plain harmonics, and
    those that passing planets leave.
    """
    return _combs([wheel.mesh_teeth], wheel.planets)


def _combs(counts: Iterable[int], planets: int) -> list[Real]:
    """For any of these numbers of teeth on the ring."""
    harmonics = range(1, HARMONICS + 1)
    combs = {tuple(map(float, harmonics))}
    for teeth in counts:
        heard = product(*(heard_orders(h * teeth, planets) for h in harmonics))
        combs |= {tuple(order / teeth for order in orders) for orders in heard}
    return [np.array(comb) for comb in sorted(combs)]


def _best_comb(
    power: Real, per_mesh: float, noise: Real, combs: Sequence[Real], ends: tuple[float, float]
) -> tuple[float, Real, float]:
    """The true speed over the nominal one; the lines that show it, in mesh frequencies; and the
    sum of the logarithms of their heights.
    """
    scales = np.linspace(*ends, int((ends[1] - ends[0]) * HARMONICS * per_mesh) + 3)
    heights = [power[np.rint(np.outer(scales, c) * per_mesh).astype(np.intp)] for c in combs]
    scores = np.log1p(np.array(heights) / noise).sum(axis=2)
    comb, step = np.unravel_index(scores.argmax(), scores.shape)
    return float(scales[step]), combs[comb], float(scores[comb, step])


def _phase(signal: Single, line: float, smooth_teeth: float) -> tuple[Real, Real]:
    """Nominal teeth from end to end, and the cycles by which a line has run ahead at each."""
    size = BLOCK_TEETH * PER_TOOTH
    blocks = signal[: len(signal) // size * size].reshape(-1, size)
    turn = -2 * np.pi * line / PER_TOOTH
    within = turn * np.arange(size)
    parts = blocks @ np.array([np.cos(within), np.sin(within)], np.float32).T
    phasors = (parts[:, 0] + 1j * parts[:, 1]) * np.exp(1j * turn * size * np.arange(len(blocks)))
    half = min(round(smooth_teeth / BLOCK_TEETH / 2), (len(blocks) - 3) // 2)
    smooth = np.convolve(phasors, np.hanning(2 * half + 3), "same")
    cycles = np.unwrap(np.angle(smooth)) / (2 * np.pi)
    middles = BLOCK_TEETH * (np.arange(len(blocks)) + 0.5)
    nominal = np.concatenate([[0.0], middles, [len(signal) / PER_TOOTH]])
    return nominal, np.concatenate([cycles[:1], cycles, cycles[-1:]])
