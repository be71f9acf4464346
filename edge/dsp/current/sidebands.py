"""What lies beside each supply harmonic of a grid-tied current, as a share of the fundamental."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import HANN_BINS, fast_length, hann

HARMONICS = 20
# Row 0 is the fundamental's modulation in step with load, which is mostly of amplitude, and row 1
# its modulation across that, which gusts leave alone. Row h from 2 on is harmonic h.
ROWS = HARMONICS + 1
WIDTH = 0.75  # of each row to either side, as a share of the grid frequency
GUARD_CYCLES = 5.0  # a sideband must beat this often in a record to stand clear of its carrier
GUST_CYCLES = 60.0  # the reach of the bins that show which way gusts move the current
PHASE_DEGREE = 4  # of the polynomial that follows the grid; it takes out about two cycles
# A line on the slope that gusts raise round a carrier must stand this far over the slope's foot.
OVER_SKIRT = 4.0
SHAKY_CYCLES = 20.0
FLANK_BINS = 8
QUIETEST = 1e-12  # keeps the mathematics finite on a signal with no noise


@dataclass(frozen=True)
class Sidebands:
    """Spectra against the offset from each harmonic. Power sums over a line to its amplitude²."""

    offsets_hz: Real  # rising, with 0 in the middle
    grid_hz: float
    guard_hz: float
    amplitude_a: float  # of the fundamental
    power: Real  # (rows, offsets); zero in rows that the sample rate does not reach
    noise: Real  # (rows, 1) power for each bin
    hidden: Real  # (rows, offsets) the power that a skirt may hide there; zero where it is clear
    fundamental: Real  # (offsets,) the plain spectrum round the fundamental

    @property
    def lines(self) -> Real:
        """Power over the noise, wherever it cannot be a carrier's skirt."""
        return np.where(self.hidden > 0, 0.0, self.power - self.noise)


def measure(samples: NDArray[np.float32], rate_hz: float, grid_hz: float) -> Sidebands:
    """`grid_hz` need only be near: the grid's phase is followed through the record."""
    size = fast_length(len(samples))
    step_hz = rate_hz / size
    # With this norm numpy stays in single precision, which is ample and twice as fast.
    tapered = (samples - samples.mean()) * hann(len(samples), np.float32)
    spectrum = np.fft.rfft(tapered, size, norm="forward")
    centre = round(grid_hz / step_hz)
    half = fast_length(round(WIDTH * centre))
    reached = min(HARMONICS, (len(spectrum) - half) // centre)
    bins = centre * np.arange(1, reached + 1)[:, None] + np.fft.ifftshift(np.arange(-half, half))
    time = np.arange(2 * half) / (2 * half) * size / len(samples)  # 1 at the record's end
    carrier = float(np.linalg.norm(spectrum[centre - half // 2 : centre + half // 2])) or 1.0
    harmonics = _without_carriers(np.fft.ifft(spectrum[bins].astype(complex) / carrier), time)
    cycles = np.arange(1 - half, half) * len(samples) / size

    power = np.zeros((ROWS, len(cycles)))
    power[1 : reached + 1] = np.abs(_spectra(harmonics)) ** 2
    fundamental = power[1].copy()
    power[:2] = np.abs(_modulations(harmonics[0], time, cycles)) ** 2
    offsets_hz = np.arange(1 - half, half, dtype=np.float64) * step_hz
    near = power[:, np.abs(offsets_hz) < grid_hz / 2]
    # A low quantile, since a moving sideband may fill a good part of the row.
    noise = np.partition(near, near.shape[1] // 3)[:, [near.shape[1] // 3]] / np.log(1.5)
    noise += QUIETEST
    return Sidebands(
        offsets_hz=offsets_hz,
        grid_hz=grid_hz,
        guard_hz=GUARD_CYCLES * rate_hz / len(samples),
        amplitude_a=4 * carrier / float(np.sqrt(HANN_BINS * len(samples) / size)),
        power=power,
        noise=noise,
        hidden=_hidden(power, noise, cycles),
        fundamental=fundamental,
    )


def smoothed(power: Real) -> Real:
    """Each bin summed with its two neighbours, which gathers a steady line."""
    total = power.copy()
    total[..., 1:] += power[..., :-1]
    total[..., :-1] += power[..., 1:]
    return total


def _without_carriers(harmonics: Complex, time: Real) -> Complex:
    """Turn each harmonic back by its multiple of the grid's phase, and take the harmonic out."""
    window = np.sin(np.pi * np.minimum(time, 1)) ** 2
    powers = np.vander(2 * np.minimum(time, 1) - 1, PHASE_DEGREE + 1)
    inside = window > 0.02
    weighted = powers[inside] * window[inside, None]
    phase = np.unwrap(np.angle(harmonics[0, inside])) * window[inside]
    back = np.exp(-1j * (powers @ np.linalg.solve(weighted.T @ weighted, weighted.T @ phase)))
    steady: Complex = harmonics * np.cumprod(np.broadcast_to(back, harmonics.shape), axis=0)
    slow = powers[:, -2:] * window[:, None]
    steady -= (steady @ slow) @ np.linalg.solve(slow.T @ slow, slow.T)
    return steady


def _modulations(fundamental: Complex, time: Real, cycles: Real) -> Complex:
    """Split the fundamental's sidebands along and across the way that load moves its phasor.

    A lone sideband shows at its full size in both. A gust shows in the first alone.
    """
    gusts = (cycles > GUARD_CYCLES - 2) & (cycles < GUST_CYCLES)
    weights = np.minimum(cycles[gusts], GUST_CYCLES / 3)  # a gust's spectrum falls about as fast
    upper = _spectra(fundamental)
    way = np.angle((upper * upper[::-1])[gusts] @ weights**2) / 2
    turned = 2 * fundamental * np.exp(-1j * way)
    # The way turns a little as load changes, so what leaks across is fitted and taken off.
    leaks = _spectra(turned.real * np.vander(2 * time - 1, 4).T)
    across = _spectra(turned.imag)
    known, wanted = leaks[:, gusts] * weights, across[gusts] * weights
    gram = (known.conj() @ known.T).real + QUIETEST**2 * np.eye(len(known))
    return np.array(
        [leaks[-1], across - np.linalg.solve(gram, (known.conj() @ wanted).real) @ leaks]
    )


def _spectra(rows: Complex | Real) -> Complex:
    """With 0 Hz in the middle, and as many bins to either side."""
    return np.fft.fftshift(np.fft.fft(rows), axes=-1)[..., 1:]


def _hidden(power: Real, noise: Real, cycles: Real) -> Real:
    """A skirt only falls away from its carrier, so the lowest octave so far bounds it."""
    middle = len(cycles) // 2
    both = (power[:, middle:] + power[:, middle::-1]) / 2
    sums = np.cumsum(both, axis=1)
    ends = np.maximum(np.arange(middle + 1) - 3, 3)
    starts = np.maximum(ends // 2 - 1, 1)
    foot = np.minimum.accumulate((sums[:, ends] - sums[:, starts]) / (ends - starts), axis=1)
    foot = np.maximum(foot - 2 * noise, 0)
    foot = np.concatenate([foot[:, :0:-1], foot], axis=1)
    # Near the carrier the foot rests on two or three bins, and may be far too low by chance.
    distance = np.maximum(np.abs(cycles), GUARD_CYCLES + 1)
    reach = foot * (OVER_SKIRT + (SHAKY_CYCLES / distance) ** 3)
    level = smoothed(power) / 3
    seen, raised = level > reach, (level > foot)[:, 1:-1]
    # A moving sideband is a low hump, and all of it counts once its top stands clear.
    for _ in range(FLANK_BINS):
        seen[:, 1:-1] |= (seen[:, 2:] | seen[:, :-2]) & raised
    hidden = np.where(seen, 0.0, reach)
    hidden[:, np.abs(cycles) < GUARD_CYCLES - 1] = np.inf
    return hidden
