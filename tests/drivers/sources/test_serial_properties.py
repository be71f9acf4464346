"""Whatever bytes come, cut however: the right samples, a gap or nothing, in bounded memory."""

import time

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError, RunError
from drivers.sources import serial_dataq
from drivers.sources.base import Input
from drivers.sources.serial_lines import LARGEST_VALUE, LONGEST_LINE_BYTES, LineStream
from tests.support.acquisition import stretches

SIZES = st.lists(st.integers(1, 400), min_size=1, max_size=5)
NEAR_MISSES = ["1", "23", ",", ",", "\n", "\r", "-", ".", "e", "e999", "nan", "inf", " ", "_", "\0"]
JUNK = st.binary(max_size=60) | st.lists(st.sampled_from(NEAR_MISSES), max_size=60).map(
    lambda parts: "".join(parts).encode()
)
patched = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def cut(data, sizes):
    start = turn = 0
    while start < len(data):
        size = sizes[turn % len(sizes)]
        yield data[start : start + size]
        start, turn = start + size, turn + 1


def decode(stream, pieces):
    return [block for piece in pieces for block in stream.decode(piece)]


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=10, max_size=40),
    st.sampled_from(["{!r}", "{:.3f}", "{:+.2e}", " {:.0f} ", "{:.4E}"]),
    st.sampled_from(["\n", "\r\n", "\r", ",\n"]),
    st.sampled_from([0, -3, 2**16 - 5, 2**31, 10**11]),
    SIZES,
)
def test_sound_lines_give_exactly_their_numbers(values, form, ending, first, sizes):
    cells = list(map(form.format, values))
    data = "".join(f"{first + k},7,{cell}{ending}" for k, cell in enumerate(cells)).encode()
    (samples,) = stretches(decode(LineStream([2], 1000), cut(data, sizes)))
    assert samples[0].tolist() == list(map(float, cells))


@given(st.dictionaries(st.integers(10, 49), JUNK, max_size=4), SIZES)
def test_lines_replaced_by_anything_never_join_what_was_apart(damage, sizes):
    lines = [damage.get(k, f"{5000 + k},{k},{-k}".encode()) + b"\n" for k in range(60)]
    found = stretches(decode(LineStream([1, 2], 1000), cut(b"".join(lines), sizes)))
    for up, down in found:
        assert (np.diff(up) == 1).all() and (up == -down).all()
    kept = set(np.hstack(found)[0])
    near_damage = {k + step for k in damage for step in range(-3, 4)}
    assert set(range(60)) - near_damage <= kept <= set(range(60)) - set(damage)


@given(JUNK, st.sampled_from([1, 30, 1000]), SIZES)
def test_any_bytes_as_lines_give_finite_samples_or_advice(junk, times, sizes):
    stream = LineStream([1], 1000)
    blocks = decode(stream, cut(junk * times, [size * times for size in sizes]))
    assert all((np.abs(b.samples) <= LARGEST_VALUE).all() and b.lost_s >= 0 for b in blocks)
    assert len(stream._partial) <= LONGEST_LINE_BYTES and len(stream._unproven) < 4
    assert stream.advice().isprintable() and len(stream.advice()) < 500


class Port:
    """Answers a DATAQ's commands at once, or with `answer` in place of the one numbered `at`."""

    name = "port"

    def __init__(self, at=None, answer=b""):
        self.commands, self._waiting, self._spoilt = [], b"", {at: answer}

    def write(self, data):
        extra = {b"info 1\r": b" 2108", b"info 9\r": b" 60000000"}.get(data, b"")
        self._waiting = self._spoilt.get(len(self.commands), data[:-1] + extra + b"\r")
        self.commands.append(data)

    def take(self):
        data, self._waiting = self._waiting, b""
        return data


@pytest.fixture
def dataq(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setattr(serial_dataq, "ANSWER_S", 0)
    monkeypatch.setattr(serial_dataq, "OPTIONAL_ANSWER_S", 0)

    def make(inputs, port=None):
        channels = [Input(name=f"i{k}", kind="current", input=k + 1) for k in range(inputs)]
        stream = serial_dataq.DataqStream(port or Port(), channels, 5000, None)
        stream.decode(b"")
        return stream

    return make


def counts(inputs, amplitude, scans=1600):
    rng = np.random.default_rng(inputs)
    angle = 2 * np.pi * (np.arange(scans)[:, None] / 100 - np.arange(inputs) / 3)
    return np.rint(amplitude * np.cos(angle) + rng.normal(0, 3, angle.shape)).astype("<i2")


@patched
@given(st.integers(1, 8), st.integers(0, 32000), SIZES)
def test_a_sound_dataq_stream_gives_exactly_its_counts(dataq, inputs, amplitude, sizes):
    words = counts(inputs, amplitude, 640)
    pieces = cut(words.tobytes(), [size * inputs + 63 for size in sizes])
    (samples,) = stretches(decode(dataq(inputs), pieces))
    np.testing.assert_array_equal(samples, words[: samples.shape[1]].T / 32768 * 10)
    assert samples.shape[1] > 200


@patched
@given(st.integers(1, 4), st.integers(100, 30000), st.integers(1, 63), st.integers(640, 1200))
def test_bytes_lost_from_a_dataq_stream_spoil_no_sample(dataq, inputs, amplitude, lost, scan):
    words, port = counts(inputs, amplitude), Port()
    stream, at, blocks = dataq(inputs, port), scan * 2 * inputs, []
    for number, piece in enumerate(cut(words.tobytes(), [size := 128 * inputs])):
        if number == at // size:
            hole = min(at % size, size - lost)
            piece = piece[:hole] + piece[hole + lost :]
        blocks += stream.decode(piece)
        if port.commands.count(b"start 0\r") > 1:
            break
    else:
        pytest.fail("the scan was not restarted")
    (samples,) = stretches(blocks)
    np.testing.assert_array_equal(samples, words[: samples.shape[1]].T / 32768 * 10)


def test_a_word_lost_before_the_link_has_proved_itself_is_found_later(dataq):
    port = Port()
    decode(dataq(3, port), [bytes(382), *[bytes(384)] * 9])
    assert port.commands.count(b"start 0\r") == 2


@patched
@given(st.integers(1, 8), JUNK | st.just(b"stop 01"), SIZES)
def test_any_bytes_from_a_dataq_stay_in_range_and_do_not_pile_up(dataq, inputs, junk, sizes):
    stream = dataq(inputs)
    for piece in cut(junk * 100, [size + 100 for size in sizes]):
        assert all(np.abs(block.samples).max() <= 10 for block in stream.decode(piece))
        assert len(stream._pending) < 2 * inputs * (serial_dataq.CHECKED_SCANS + 1) + 3 * 500


@patched
@given(
    st.integers(0, 10),
    st.sampled_from([b"", b"info 1 ", b"info 9 "]),
    JUNK | st.integers(0, 10**30).map(lambda number: b"%d" % number),
)
def test_any_answer_in_the_set_up_gives_a_sane_rate_or_a_clear_refusal(dataq, at, start, junk):
    try:
        stream = dataq(2, Port(at, start + junk + b"\r"))
    except (RunError, InputError) as error:
        assert str(error).startswith("port ") and "; " in str(error)
    else:
        assert stream.rate_hz == pytest.approx(5000, rel=0.01)
