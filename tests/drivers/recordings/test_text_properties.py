"""However a table is written it reads the same, and however it is spoilt nothing crashes."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.recordings.text.decimals import plain_decimals
from drivers.recordings.text.lines import batches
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
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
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


def test_the_short_cut_for_decimals_gives_the_exact_floats_or_declines():
    random, taken = np.random.default_rng(0), 0
    for _ in range(3000):
        values = random.normal(size=4) * 10.0 ** random.integers(-30, 9)
        forms = random.choice(["{:.0f}", "{:.3f}", "{:+.9f}", "{:.6e}", "{:.0E}", "{:.14e}"], 4)
        letters = list("{},{}\n{},{}".format(*forms).format(*values))
        if random.random() < 0.7:
            letters[random.integers(len(letters))] = random.choice([*"-+.,\n7e ", ""])
        text = "".join(letters)
        if (table := plain_decimals(text, ",", ".", 2)) is not None:
            taken += 1
            assert table.tolist() == [list(map(float, row.split(","))) for row in text.split("\n")]
    assert 500 < taken < 2500


@pytest.mark.parametrize("digits", range(1, 18))
def test_the_short_cut_is_exact_at_every_length_and_declines_past_fifteen_digits(digits):
    nines = "9" * digits
    cells = [f"{sign}{nines[:at]},{nines[at:]}" for sign in ("", "-") for at in range(digits + 1)]
    for cell in [nines, *cells, f"{cells[-2]}e-99", f"{cells[1]}E+07"]:
        table = plain_decimals("0;1\n" * 60 + f"{cell};-0", ";", ",", 2)
        if digits > 15:
            assert table is None
        else:
            assert table[-1].tolist() == [float(cell.replace(",", ".")), 0]


FRAGMENTS = [*'0123456789,,;\t\n\n\n".- e:#', "time", "t", "nan", "Rate", "ms", "1e999", "12:00:01"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=60).map("".join).map(str.encode) | st.binary())
def test_anything_is_read_or_refused_with_the_files_name(tmp_path_factory, data):
    try:
        assert read_bytes(tmp_path_factory, data).samples.size
    except InputError as error:
        assert "table.txt: " in str(error)


@pytest.mark.parametrize("ending", ["", "\n", "\r\n\x1a"])
def test_batches_hold_every_line_under_its_own_number(tmp_path, ending):
    lines = [f"{number},ü" for number in range(1, 150_000)]
    (path := tmp_path / "a.csv").write_text("\n".join(lines) + ending, "utf-8")
    found = list(batches(path, "utf-8"))
    assert len(found) > 1 and [line for batch in found for line in batch.lines] == lines
    assert all(batch.text.startswith(f"{batch.first_line},") for batch in found)
    assert found[-1].cut == (not ending)
