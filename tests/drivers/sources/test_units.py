import pytest

from drivers.errors import InputError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource


def opened(folder, kind, unit, **keys):
    rows = "".join(f"{n / 1000},{2 + n % 3}\n" for n in range(50))
    (folder / "a.csv").write_text(f"Time (s),Signal ({unit})\n{rows}", encoding="utf-8")
    source = RecordingSource(folder / "a.csv", [Input(name="c", kind=kind, input=1, **keys)])
    source.open()
    return source


@pytest.mark.parametrize(
    ("kind", "unit", "size"),
    [
        ("vibration", "g", 9.80665),
        ("vibration", "G", 9.80665),
        ("vibration", "mg", 0.00980665),
        ("vibration", "mm/s²", 0.001),
        ("vibration", "in/s^2", 0.0254),
        ("vibration", "m/s/s", 1),
        ("current", "mA", 0.001),
        ("voltage", "kV", 1000),
        ("current", "mV", 1),  # a clamp's output: only its scale can say what that is
    ],
)
def test_a_stated_unit_is_applied_where_no_scale_is_given(tmp_path, kind, unit, size):
    source = opened(tmp_path, kind, unit)
    assert source.read().samples[0, 0] == pytest.approx(2 * size)
    assert not source.notes


def test_a_given_scale_takes_the_place_of_the_unit(tmp_path):
    source = opened(tmp_path, "vibration", "g", scale=9.81)
    assert source.read().samples[0, 0] == 2  # the pipeline applies the scale
    assert not source.notes


def test_a_scale_of_one_that_contradicts_the_unit_is_pointed_out(tmp_path):
    (note,) = opened(tmp_path, "vibration", "g", scale=1).notes
    assert "is in g, but scale = 1 is used" in note
    assert "9.80665" in note


@pytest.mark.parametrize("unit", ["mm/s", "mm/s RMS", "in/s", "ips", "µm", "mils"])
def test_velocity_and_displacement_are_never_taken_for_acceleration(tmp_path, unit):
    with pytest.raises(InputError, match="needs acceleration"):
        opened(tmp_path, "vibration", unit, scale=1)
