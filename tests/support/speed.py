"""Signals whose true speed is known, and the shared stages' view of them."""

import numpy as np

from edge.dsp.chain import Chain


def hops(machine, rate_hz, samples, framings=(), block=1 << 16):
    chain = Chain(machine, rate_hz, framings)
    found = []
    for start in range(0, samples.shape[1], block):
        found += chain.feed(samples[:, start : start + block])
    return [*found, *chain.flush()]


def errors(found, rate_hz, true_revs):
    """Each hop's error in mean speed, as a share; NaN where the speed was declined."""
    times_s = np.arange(len(true_revs)) / rate_hz
    shares = np.full(len(found), np.nan)
    for index, hop in enumerate(found):
        if hop.rotation:
            ends_s = np.minimum([hop.start_s, hop.end_s], times_s[-1])
            true_hz = np.diff(np.interp(ends_s, times_s, true_revs)) / np.diff(ends_s)
            shares[index] = hop.rotation.speed_hz / true_hz[0] - 1
    return shares


def gearbox(machine, rate_hz, duration_s, seed, swing=0.15, period_s=None, mesh=1.0, tones=1.0):
    """(samples, true revolutions) of one accelerometer; shares no code with the simulator.

    Each stage has three harmonics of random height, with sidebands at both its shafts' speeds.
    The mains has eight lines and the converter six, as strong as the meshes. The noise is 1.
    """
    rng = np.random.default_rng(seed)
    times_s = np.arange(round(rate_hz * duration_s)) / rate_hz

    def wave(cycles):
        return np.cos((2 * np.pi * (cycles % 1) + rng.uniform(0, 2 * np.pi)).astype(np.float32))

    low_hz, high_hz = machine.shaft_hz
    middle_hz = (low_hz + high_hz) / 2 * rng.uniform(0.97, 1.03)
    sway = wave(times_s / (period_s or rng.uniform(8, 40))) + 0.01 * wave(1.7 * times_s)
    revs = np.cumsum(middle_hz * (1 + swing * sway), dtype=np.float64) / rate_hz
    felt = rng.standard_normal(len(revs)) + 0.2 * mesh * wave(revs)
    for gear in machine.gears:
        runout = 1 + 0.2 * wave(gear.input.ratio * revs) + 0.2 * wave(gear.output.ratio * revs)
        for k in (1, 2, 3):
            order = k * gear.mesh_order * gear.input.ratio
            if order * high_hz < 0.45 * rate_hz:
                felt += mesh * rng.uniform(0.2, 1) / k * runout * wave(order * revs)
    mains_hz = (machine.grid_hz or rng.choice([50, 60])) + rng.uniform(-0.05, 0.05)
    switching_hz = rng.uniform(400, 1200)
    standing = [k * mains_hz for k in (1, 2, 3, 4, 5, 6, 7, 12)]
    standing += [k * switching_hz for k in (1, 2, 3)]
    standing += [switching_hz + k * mains_hz for k in (-2, 2, 4)]
    for hz in standing:
        if hz < 0.45 * rate_hz:
            felt += tones * rng.uniform(0.2, 1) * wave(hz * times_s)
    return felt[np.newaxis], revs
