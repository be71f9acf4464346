import pytest

from drivers.errors import InputError
from edge.config.load import load_config
from edge.options import Band, Limit

SITE = """[turbine]
name = "WT07"
speed_rpm = 1500
[[channel]]
name = "gearbox"
kind = "vibration"
input = 1
[vibration]
"""


def options(tmp_path, text):
    (tmp_path / "site.toml").write_text(SITE + text)
    return load_config(tmp_path / "site.toml").options.vibration


def test_a_channels_own_limits_replace_the_general_ones(tmp_path):
    chosen = options(
        tmp_path,
        "velocity_mm_s = { warning = 6, alarm = 10 }\nkurtosis = { warning = 8 }\n"
        'velocity_band_hz = [2, 500]\nmethod = "published"\n'
        '[[vibration.channel]]\nname = "gearbox"\nvelocity_mm_s = { warning = 3.5 }\n',
    )
    assert chosen.limits_of("gearbox") == {"velocity_mm_s": Limit(3.5), "kurtosis": Limit(8)}
    assert chosen.limits_of("other")["velocity_mm_s"] == Limit(6, 10)
    assert (chosen.method, chosen.velocity_band_hz) == ("published", (2, 500))


def test_bands_and_periods_for_one_sensor(tmp_path):
    chosen = options(
        tmp_path,
        'period_s = 60\n[[vibration.channel]]\nname = "gearbox"\n'
        "acceleration_band_hz = [10, 2000]\n[[vibration.channel.band]]\n"
        'quantity = "acceleration"\nband_hz = [0.1, 10]\nperiod_s = 600\nwarning = 0.3\n',
    )
    slow = "acceleration_0.1_to_10_hz_m_s2"
    assert list(chosen.bands_of("gearbox").values()) == [
        Band("velocity_mm_s", True, (10, 1000), 60),
        Band("acceleration_m_s2", False, (10, 2000), 60),
        Band(slow, False, (0.1, 10), 600),
    ]
    assert (chosen.limits_of("gearbox"), chosen.limits_of("other")) == ({slow: Limit(0.3)}, {})
    assert chosen.bands_of("other")["acceleration_m_s2"].band_hz is None


BAND = '[[vibration.band]]\nquantity = "velocity"\nband_hz = [1, 10]\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("velocity_mm_s = { warning = 10, alarm = 6 }", ":9: .*swapped"),
        (BAND + "warning = 2\nalarm = 1", ":13: .*swapped"),
        (BAND + "alarm = 1", ":12: .*add warning"),
        (BAND * 2, "listed twice"),
        ("period_s = 1", ":9: .*such as 60 or 600"),
        ("velocity_mm_s = 6", ":9: .*warning = 6, alarm = 10"),
        ("velocity = { warning = 6 }", ':9: .*did you mean "velocity_'),
        ("velocity_band_hz = [1000, 10]", ":9: .*lower edge first"),
        ("velocity_band_hz = [0.01, 10]", ":9: .*velocity_band_hz"),
        ('[[vibration.channel]]\nname = "gerbox"', ':10: .*did you mean "gearbox"'),
        ('[[vibration.channel]]\nname = "gearbox"\n' * 2, ":12: .*twice"),
    ],
)
def test_mistakes_name_their_line_and_remedy(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        options(tmp_path, text)
