"""The `lines` protocol, byte by byte."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sources.serial_lines import LONGEST_LINE_BYTES, LineStream
from tests.support.acquisition import stretches


def lines(counters, ending="\n"):
    return "".join(f"{n},{n % 100},{-(n % 100)}.5{ending}" for n in counters).encode()


def decoded(data, size=10**9):
    stream = LineStream([2, 1], 1000)
    return [b for k in range(0, len(data), size) for b in stream.decode(data[k : k + size])]


def runs(blocks):
    return [samples[1].astype(int).tolist() for samples in stretches(blocks)]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", ",\r\n", " \n\n"])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_line_endings_and_cuts_make_no_difference(ending, size):
    (samples,) = stretches(decoded(lines(range(1, 20), ending), size))
    np.testing.assert_array_equal(samples, [-np.arange(1, 20) - 0.5, np.arange(1, 20)])


@pytest.mark.parametrize("size", [3, 1000])
@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("signed", [False, True])
def test_a_counter_that_wraps_is_no_gap(size, bits, signed):
    top = 2 ** (bits - signed)
    blocks = decoded(lines([*range(top - 9, top), *range(top - 2**bits, top - 2**bits + 9)]), size)
    assert [len(run) for run in runs(blocks)] == [18]


@pytest.mark.parametrize(
    ("last", "following", "lost"),
    [(50, 52, 1), (50, 551, 500), (65530, 3, 8), (2**32 - 2, 10, 11), (65530, 65540, 9)],
)
def test_lost_lines_are_counted(last, following, lost):
    blocks = decoded(lines([*range(last - 9, last + 1), *range(following, following + 10)]))
    assert [(b.gap, b.lost_s) for b in blocks] == [(False, 0), (True, pytest.approx(lost / 1000))]


@pytest.mark.parametrize("last", [5000, 3_000_000])
def test_a_restarted_counter_is_timed_by_the_clock(last):
    stream, began = LineStream([1], 1000), time.monotonic()
    stream.decode(lines(range(last - 9, last)))
    time.sleep(0.1)
    (block,) = stream.decode(lines(range(10)))
    assert block.gap and 0.08 < block.lost_s < time.monotonic() - began


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    "damaged",
    [b"10,10", b"10,10,1,5", b"10,1\xff,2", b"10,nan,2", b"10,1e99,2", b"1,10,2", b"10,,2", b"ovf"],
)
def test_a_damaged_line_is_dropped_and_shows_as_a_gap(damaged, size):
    blocks = decoded(lines(range(10)) + damaged + b"\n" + lines(range(11, 20)), size)
    assert runs(blocks) == [list(range(10)), list(range(11, 20))]
    assert sum(block.lost_s for block in blocks) == pytest.approx(0.001)


def test_remarks_between_lines_are_passed_over():
    assert runs(decoded(lines(range(5)) + b"# 21 C\n" + lines(range(5, 9)))) == [list(range(9))]


@given(st.binary(max_size=300), st.integers(1, 400))
def test_noise_and_half_a_line_at_the_start_give_no_sample_and_no_gap(noise, size):
    blocks = decoded(noise + b"\n09,77,7\n" + lines(range(1010, 1030)), size)
    assert runs(blocks) == [list(range(10, 30))] and not blocks[0].gap


def test_a_line_that_never_ends_takes_no_memory():
    stream = LineStream([1], 1000)
    for _ in range(100):
        stream.decode(b"7" * 10000)
    assert len(stream._partial) == LONGEST_LINE_BYTES


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "silent"),
        (b"\xf8\x80\x1b" * 9, r"'\xf8\x80\x1b"),
        (b"1;2;3\n" * 9, "check baud and protocol"),
        (b"1,5\n2,5\n3,5\n4,5\n5,5\n", "no value 2"),
        (b"512,510,498\n" * 9, "counter rising by 1"),
    ],
)
def test_the_advice_fits_what_was_heard(data, words):
    stream = LineStream([1, 2], 1000)
    assert not stream.decode(data)
    assert words in stream.advice()
