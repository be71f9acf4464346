"""The once-a-revolution part of a quantity, from as few as three revolutions."""

from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Complex, Real

TURN = 2 * np.pi
# From this many revolutions on, a Hann window alone keeps waves away from order 1.
RESOLVED_REVS = 12
# A wave closer to order 1 than this many cycles in the record cannot be told from it.
WAVE_GAP_CYCLES = 0.7
WAVE_ORDER_STEP = 0.02
PROBE_CYCLES = np.array([1.0, 1.5, 2.0, 2.5])


class Ripple(NamedTuple):
    phasor: complex  # the quantity holds Re(phasor × exp(2πi × revs))
    error: float  # what the noise just above order 1 puts into either part of the phasor


def once_a_rev(revs: Real, values: Real, blades: int) -> Ripple:
    """Fit order 1 to `values`, which are evenly spaced in time and taken at shaft angles `revs`.

    A trend and blade passing are fitted with it. In a short record so is the strongest wave, a
    sinusoid in time: it is often larger than the ripple and lies only a bin or two away.
    """
    span = revs[-1] - revs[0]
    short = span < RESOLVED_REVS
    time = np.linspace(-1, 1, len(revs) + 2)[1:-1]
    # These weights are squared by least squares, which makes the long record's window Hann's.
    weights = np.cos(time * np.pi / 2) ** (0.5 if short else 1.0)
    orders = [1, blades] if blades in (2, 3, 4, 5) else [1]
    angles = TURN * np.outer(orders, revs)
    pairs = np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, len(revs))
    terms = np.vstack([pairs, np.vander(time, 3).T]) * weights
    target = values * weights
    if short:
        terms = np.vstack([terms, _strongest_wave(terms, target, weights, span)])
    sizes = np.linalg.lstsq(terms @ terms.T, terms @ target, rcond=1e-10)[0]
    left = (target - sizes @ terms) * weights / (weights @ weights)
    probes = 2 * np.exp(-1j * TURN * np.outer(1 + PROBE_CYCLES / span, revs)) @ left
    return Ripple(complex(sizes[0], sizes[1]), float(np.sqrt(np.mean(np.abs(probes) ** 2) / 2)))


def _strongest_wave(terms: Real, target: Real, weights: Real, span: float) -> Real:
    """The weighted cosine and sine, clear of order 1, that best explain what is left."""
    slower = np.arange(0.4 / span, 1 - WAVE_GAP_CYCLES / span, WAVE_ORDER_STEP)
    faster = np.arange(1 + 2 * WAVE_GAP_CYCLES / span, 2.6, 2 * WAVE_ORDER_STEP)
    orders = np.concatenate([slower, faster])
    angles = TURN * np.outer(orders, np.linspace(0, span, len(target)))
    waves: Real = np.stack([np.cos(angles), np.sin(angles)], axis=1) * weights
    known = np.linalg.qr(terms.T)[0]
    new = np.linalg.qr((waves - waves @ known @ known.T).mT)[0]
    best: Real = waves[int(((target @ new) ** 2).sum(axis=1).argmax())]
    return best


def order_spectrum(revs: Real, values: Real, orders: Real) -> Real:
    """The amplitude at each order, for a picture."""
    window = np.hanning(len(revs) + 2)[1:-1]
    level = values - np.average(values, weights=window)
    sums: Complex = np.exp(-1j * TURN * np.outer(orders, revs)) @ (level * window)
    amplitudes: Real = np.abs(sums) * 2 / window.sum()
    return amplitudes
