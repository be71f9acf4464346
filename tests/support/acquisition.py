"""Configs for hardware sources, and ways to read and examine what they give."""

import json
import time

import numpy as np

from drivers.sources.base import Block
from edge.config.load import parse_config
from edge.config.sources import build_source

TURBINE = """
[turbine]
name = "WT07"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
"""
NI_INPUTS = ("Dev1/ai0", "Dev1/ai1", "Dev1/ai2")


def table(title, **keys):
    return f"\n{title}\n" + "".join(
        f"{k} = {json.dumps(v, default=str)}\n" for k, v in keys.items()
    )


def config_text(inputs=(1, 2, 3), each=None, turbine=TURBINE, **source):
    """Currents ia, ib and ic on these inputs; `each` holds further keys for all of them."""
    channels = [
        table("[[channel]]", **{"name": name, "kind": "current", "input": given} | (each or {}))
        for name, given in zip(("ia", "ib", "ic"), inputs, strict=False)
    ]
    return turbine + table("[source]", **source) + "".join(channels)


def make_source(*arguments, **keys):
    return build_source(parse_config(config_text(*arguments, **keys)))


def read_until(source, done, timeout_s=60):
    """Copies of the blocks up to the one with which done(blocks) is true."""
    blocks, deadline = [], time.monotonic() + timeout_s
    while not (blocks and done(blocks)):
        assert time.monotonic() < deadline, "the source did not give what was waited for"
        block = source.read()
        if block.samples.size or block.gap:
            blocks.append(Block(block.samples.copy(), block.gap, block.lost_s))
    return blocks


def read_samples(source, count):
    return read_until(source, lambda blocks: sum(b.samples.shape[1] for b in blocks) >= count)


def read_past_gap(source):
    return read_until(source, lambda blocks: any(block.gap for block in blocks[:-1]))


def stretches(blocks):
    """The samples between gaps."""
    found = []
    for block in blocks:
        if block.gap or not found:
            found.append([])
        found[-1].append(block.samples)
    return [np.hstack(parts) for parts in found]


def fit(samples, rate_hz, hz=50.0):
    """(phasors, offsets, the largest error) of a sinusoid fitted to each row."""
    angle = 2 * np.pi * hz * np.arange(samples.shape[1]) / rate_hz
    basis = np.array([np.cos(angle), -np.sin(angle), np.ones_like(angle)]).T
    parts = np.linalg.lstsq(basis, samples.T)[0]
    return parts[0] + 1j * parts[1], parts[2], np.abs(basis @ parts - samples.T).max()


def unbalance(phasors):
    """Negative over positive sequence."""
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    return abs(phasors @ turn.conj()) / abs(phasors @ turn)


def assert_unbroken(samples, rate_hz, inputs=(0, 1, 2), within=0.012):
    """Each row is its own input's 50 Hz of 1 V, with no sample lost, moved or damaged."""
    phasors, offsets, error = fit(samples, rate_hz)
    assert error < within
    np.testing.assert_allclose(np.abs(phasors), 1, atol=within)
    np.testing.assert_allclose(offsets, 0.1 * np.array(inputs), atol=within / 4)
