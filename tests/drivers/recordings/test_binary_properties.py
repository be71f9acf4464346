"""Binary files give the right samples or a refusal in plain words, in bounded memory."""

import io
import re
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from drivers.errors import InputError
from drivers.recordings import open_recording
from drivers.recordings.base import MAX_LOADED_BYTES
from tests.support import tdms, uff
from tests.support.recordings import read_all

PYTHON_WORDS = (
    r"Error|unpack|buffer|literal|convert|index out|NoneType|object has|codec|0x[0-9a-f]{9}"
)
COUNTS = np.random.default_rng(2).integers(-30_000, 30_000, (2, 24))


def matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@contextmanager
def memory_under(limit_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit_bytes
    finally:
        tracemalloc.stop()


@settings(max_examples=60)
@given(
    shape=st.tuples(st.integers(1, 4), st.sampled_from([9, 333, 40_000])),
    dtype=st.sampled_from(["f8", "f4", "i1", "u2", "i4", "i8"]),
    transposed=st.booleans(),
    within=st.sampled_from(["top", "struct", "cell", "version 4"]),
    compressed=st.booleans(),
)
def test_every_way_of_saving_a_matrix_reads_the_same(
    tmp_path_factory, shape, dtype, transposed, within, compressed
):
    samples = np.random.default_rng(shape).integers(0, 100, shape).astype(dtype)
    value = samples.T if transposed else samples
    if within == "struct":
        value = {"note": "Süd", "inner": {"empty": [], "z": 1j * np.ones(50), "x": value}}
    elif within == "cell":
        value, content = np.array(["a", None], object), value
        value[1] = content
    options = {"format": "4"} if within == "version 4" else {"do_compression": compressed}
    path = tmp_path_factory.getbasetemp() / "matrix.mat"
    path.write_bytes(matlab({"run": value, "fs": 2000.0}, **options))
    found = read_all(path)
    np.testing.assert_array_equal(found.samples, samples)
    assert found.rate_hz == 2000


NESTED = {"run": {"i": COUNTS, "unit": "A", "more": np.array(["a", 2.0], object)}, "fs": 2000}
SOUND = {
    "a.mat": lambda path: matlab(NESTED),
    "packed.mat": lambda path: matlab(NESTED, do_compression=True),
    "old.mat": lambda path: matlab({"i": COUNTS * 1.0, "unit": "A"}, format="4"),
    "a.tdms": lambda path: tdms.segment(COUNTS, "contiguous", chunks=2) * 2,
    "daqmx.tdms": lambda path: tdms.segment(COUNTS, "daqmx", closed=False),
    "a.uff": lambda path: uff.write(path, [uff.record(COUNTS[0] * 1.0)]).read_bytes(),
    "b.uff": lambda path: uff.write(path, [uff.record(COUNTS[0] * 1.0, binary=1)]).read_bytes(),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_spoilt_file_is_read_or_refused_in_plain_words(tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(3)
    sound = SOUND[name](path)
    path.write_bytes(sound)
    truth, refusals = read_all(path).samples, 0
    # npTDMS reserves room for as many DAQmx rows as the file states, before it reads them.
    with memory_under(MAX_LOADED_BYTES if name == "daqmx.tdms" else 5e6):
        for _ in range(100):
            data = np.frombuffer(sound, "u1").copy()
            data[random.integers(len(data), size=2)] = random.choice([0, 1, 14, 57, 127, 255], 2)
            path.write_bytes(data.tobytes()[: random.choice([None, random.integers(len(data))])])
            try:
                found = read_all(path)
            except InputError as error:
                refusals += 1
                reason = str(error).removeprefix(f"{path}: ")
                assert ";" in reason and not re.search(PYTHON_WORDS, reason)
            else:
                if name == "packed.mat":  # the only one with a checksum
                    np.testing.assert_array_equal(found.samples, truth)
    assert 10 < refusals < 100


@pytest.mark.parametrize("layout", ["contiguous", "interleaved", "daqmx"])
def test_a_tdms_file_of_many_segments_is_never_held_whole(tmp_path, layout):
    counts = np.tile(COUNTS.astype("i2"), 1000)
    (tmp_path / "long").write_bytes(tdms.segment(counts, layout) * 100)  # 9.6 MB
    total = 0
    with memory_under(8e6):
        recording = open_recording(tmp_path / "long")
        for chunk in recording.read([0, 1]):
            total += chunk.samples.shape[1]
        recording.close()
    assert total == 100 * counts.shape[1]
