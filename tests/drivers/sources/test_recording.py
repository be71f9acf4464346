import os
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from drivers.errors import InputError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource, Settings

TABLE = "Time (s),Ia (A),Ib (A)\n" + "".join(f"{n / 1000},{n % 7},{-(n % 5)}\n" for n in range(50))


def channels(*inputs):
    return [Input(name=f"c{n}", kind="current", input=x) for n, x in enumerate(inputs, 1)]


def source_of(folder, content, *inputs, rate_hz=None):
    (folder / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return RecordingSource(folder / "a.csv", channels(*inputs), rate_hz)


@pytest.mark.parametrize("inputs", [(2, 1), ("Ib (A)", "Ia (A)"), ("ib", "IA")])
def test_inputs_by_number_or_name_in_the_configs_order(tmp_path, inputs):
    source = source_of(tmp_path, TABLE, *inputs, rate_hz=5)
    assert (source.open(), source.duration_s, source.origin) == (1000, 0.05, "replayed")
    assert source.read().samples[:, 6].tolist() == [-1, 6]
    assert source.read() is None


@pytest.mark.parametrize(
    ("code_page", "time", "name"),
    [
        ("cp1251", "Время (мс)", "Ток"),
        ("cp1250", "Czas (ms)", "Prąd"),
        ("cp932", "時間 (ms)", "電流"),
    ],
)
def test_a_name_is_found_in_any_legacy_code_page(tmp_path, code_page, time, name):
    text = f"{time};x;{name}\n" + "".join(f"{n / 2};{n % 2};{n % 3}\n" for n in range(9))
    source = source_of(tmp_path, text.encode(code_page), name)
    assert source.open() == 2000
    assert source.read().samples[0, :4].tolist() == [0, 1, 2, 0]


def test_a_field_is_found_by_the_end_of_its_path_and_has_its_own_rate(tmp_path):
    slow, fast = {"fs": 100, "x": np.ones(20)}, {"fs": 400, "x": np.zeros(20)}
    savemat(tmp_path / "a.mat", {"run": {"slow": slow, "fast": fast}})
    assert RecordingSource(tmp_path / "a.mat", channels("fast.x")).open() == 400
    for inputs, message in ((["x"], '2 signals named "x"'), ([1, 2], "differ in rate")):
        with pytest.raises(InputError, match=message):
            RecordingSource(tmp_path / "a.mat", channels(*inputs)).open()


def test_a_hole_is_a_gap_with_its_length(tmp_path):
    lines = TABLE.splitlines(keepends=True)
    source = source_of(tmp_path, "".join(lines[:21] + lines[31:]), 1)
    source.open()
    blocks = [(b.samples.shape[1], b.gap, round(b.lost_s, 9)) for b in iter(source.read, None)]
    assert blocks == [(20, False, 0), (20, True, 0.01)]


def test_blocks_are_short_and_reopening_starts_again(tmp_path):
    samples = np.linspace(-1, 1, 50_000)
    soundfile.write(tmp_path / "a.wav", samples, 1000, "DOUBLE")
    source = Settings(path=tmp_path / "a.wav").build(channels(1))
    source.open()
    source.read()
    source.close()
    source.close()
    source.open()
    blocks = [block.samples[0] for block in iter(source.read, None)]
    assert max(map(len, blocks)) == 4000
    np.testing.assert_array_equal(np.concatenate(blocks), samples)


def test_memory_does_not_grow_with_a_text_files_length(tmp_path):
    def peak(repeats):
        source = source_of(tmp_path, "ia\n" + "1.23456789012345678\n" * repeats, 1, rate_hz=1000)
        tracemalloc.start()
        source.open()
        assert sum(block.samples.shape[1] for block in iter(source.read, None)) == repeats
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(400_000) < 1.2 * peak(100_000)


@pytest.mark.parametrize(
    ("content", "inputs", "message"),
    [
        (TABLE, ["Ib (V)"], r'no signal named "Ib \(V\)" \(did you mean "Ib \(A\)".*1 "Ia \(A\)"'),
        (TABLE, [3], 'no signal number 3 for channel "c1"'),
        (TABLE, [0], "no signal number 0"),
        (TABLE, [1, "Ia"], 'both read "Ia'),
        (TABLE.replace("(s)", "(µs)"), [1], "1,000,000,000 Hz is over the limit"),
        ("ia\n1.5\n0.5\n", [1], "states no sample rate; give it as sample_rate_hz"),
        ("t,ia\n0,1\n0.1,2\n0.15,1\n0.4,3\n0.45,0\n0.6,1\n", [1], "uneven"),
        ("", [1], "is empty"),
        (bytes(range(256)) * 9, [1], "binary data"),
        (b"PK\x03\x04" + bytes(99), [1], "workbook"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_refusal_names_the_file_and_the_cause(tmp_path, content, inputs, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        source_of(tmp_path, content, *inputs).open()


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("", "is a directory"), ("pipe", "is a pipe"), ("gone", "No such file")):
        with pytest.raises(InputError, match=message):
            RecordingSource(tmp_path / name, channels(1)).open()
