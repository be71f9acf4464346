"""What recorders do to a signal at a fixed count of samples. A period need not be whole."""

import numpy as np


def _breaks(signal, period, width=1):
    """Which samples lie within `width` of the start of a period."""
    return (np.arange(len(signal)) + 7) % period < width


def drops(signal, period, lost=3):
    return signal[~_breaks(signal, period + lost, lost)]


def repeats(signal, period):
    return signal[np.cumsum(~_breaks(signal, period)) - 1]


def zeros(signal, period, width=4):
    return signal * ~_breaks(signal, period, width)


def steps(signal, period):
    """Each block has an offset of its own."""
    blocks = np.cumsum(_breaks(signal, period))
    return signal + signal.std() * np.random.default_rng(0).standard_normal(blocks[-1] + 1)[blocks]


def spikes(signal, period):
    return signal + 4 * signal.std() * _breaks(signal, period)


FLAWS = {flaw.__name__: flaw for flaw in (drops, repeats, zeros, steps, spikes)}
