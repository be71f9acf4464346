"""However a table is written it reads the same, and however it is spoilt nothing crashes."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.recordings.text.lines import passages
from tests.support.recordings import read_all

TITLES = ["Generator trial", "Operator{d}Müller", "Date{d}2024-02-01", "Gain{d}2", "", "# run 3"]
NAMES = ["ia", "Phase B", "Länge", "CH3", "vib_2", "I (A)"]
TIME_UNITS = {"s": 1, "ms": 1e3, "µs": 1e6}


@st.composite
def tables(draw):
    """(file's bytes, names, rate, samples, gaps)."""
    delimiter = draw(st.sampled_from([",", ";", "\t", "|", ", "]))
    quoted = draw(st.booleans())
    decimal = draw(st.sampled_from(".," if quoted or "," not in delimiter else "."))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    count = draw(st.integers(30, 150))
    rate_hz = draw(st.sampled_from([500, 2000, 12_800, 50_000]))
    form = draw(st.sampled_from(["{:.4f}", "{:.6e}", "{:+.5E}", "{!r}"]))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(0, draw(st.sampled_from([0.01, 1, 2000])), (len(names), count))
    columns = [[form.format(value) for value in signal.tolist()] for signal in values]
    samples = np.array(columns, dtype=float)

    rows, gaps = np.arange(count), []
    timing = draw(st.sampled_from(["time", "index", "setting", "none"]))
    if timing in ("time", "index") and draw(st.booleans()):
        gaps = [(draw(st.integers(1, count - 1)), draw(st.integers(1, 5000)))]
        rows[gaps[0][0] :] += gaps[0][1]
    above = [t.format(d=delimiter) for t in draw(st.lists(st.sampled_from(TITLES), max_size=4))]
    headings, units = list(names), ["A"] * len(names)
    if timing == "time":
        unit, per_s = draw(st.sampled_from(list(TIME_UNITS.items())))
        columns.insert(0, [f"{(row - 10) / rate_hz * per_s:.9f}" for row in rows])
        headings.insert(0, f"Time [{unit}]")
        units.insert(0, unit)
    elif timing == "index":
        columns.insert(0, list(map(str, rows)))
        headings.insert(0, "Index")
        units.insert(0, "")
        above.append(f"Sample interval{delimiter}{1 / rate_hz:.8e}".replace(".", decimal))
        assume(decimal not in delimiter)
    elif timing == "setting":
        above.append(f"Sample rate: {rate_hz} Hz")

    body = [[cell.replace(".", decimal) for cell in row] for row in zip(*columns, strict=True)]
    table = [headings, *([units] if draw(st.booleans()) else []), *body]
    trailing = delimiter * draw(st.integers(0, 1))
    lines = [delimiter.join(f'"{c}"' if quoted else c for c in row) + trailing for row in table]
    for _ in range(draw(st.integers(0, 2))):
        lines.insert(draw(st.integers(0, len(lines))), "")
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = ending.join(above + lines) + ending * draw(st.integers(0, 2))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]))
    return text.encode(encoding), names, None if timing == "none" else rate_hz, samples, gaps


def read_bytes(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_bytes(data)
    return read_all(path)


@settings(max_examples=100)
@given(tables())
def test_every_way_of_writing_a_table_reads_the_same(tmp_path_factory, table):
    data, names, rate_hz, samples, gaps = table
    found = read_bytes(tmp_path_factory, data)
    assert (found.names, found.rate_hz, found.gaps, found.flaw) == (names, rate_hz, gaps, "")
    np.testing.assert_array_equal(found.samples, samples)


@given(tables(), st.floats(0.6, 1))
def test_a_cut_file_is_refused_or_gives_true_samples(tmp_path_factory, table, share):
    data, _, _, samples, _ = table
    try:
        found = read_bytes(tmp_path_factory, data[: int(share * len(data))])
    except InputError as error:
        assert "line " in str(error)
    else:
        whole = found.samples[:, :-1]  # a number cut short may still be a number
        np.testing.assert_array_equal(whole, samples[:, : whole.shape[1]])


FRAGMENTS = [*'0123456789,,;\t\n\n\n".- e:#', "time", "t", "nan", "Rate", "ms", "1e999", "12:00:01"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=60).map("".join).map(str.encode) | st.binary())
def test_anything_is_read_or_refused_with_the_files_name(tmp_path_factory, data):
    try:
        assert read_bytes(tmp_path_factory, data).samples.size
    except InputError as error:
        assert "table.txt: " in str(error)


@pytest.mark.parametrize("ending", ["", "\n", "\r\n\x1a"])
def test_passages_hold_every_line_under_its_own_number(tmp_path, ending):
    lines = [f"{number},ü" for number in range(1, 150_000)]
    (path := tmp_path / "a.csv").write_text("\n".join(lines) + ending, "utf-8")
    found = list(passages(path, "utf-8"))
    assert len(found) > 1 and [line for passage in found for line in passage.lines] == lines
    assert all(passage.lines[0] == f"{passage.first_line},ü" for passage in found)
    assert found[-1].cut == (not ending)


def test_utf_16_without_its_mark_is_refused_with_the_remedy(tmp_path_factory):
    with pytest.raises(InputError, match="without a byte-order mark, save it as UTF-8"):
        read_bytes(tmp_path_factory, "ia,ib\n1.5,2\n".encode("utf-16-le"))


@pytest.mark.parametrize("shift", range(4))
def test_utf_8_is_recognised_wherever_the_sample_of_it_ends(tmp_path_factory, shift):
    text = "\n" * shift + "Länge,note\n" + f"1.5,{'€' * 300}\n" * 700
    assert read_bytes(tmp_path_factory, text.encode()).names == ["Länge"]
