import pytest

from drivers.errors import InputError
from edge.config.load import load_config
from edge.detectors.vibration_options import Limit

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


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("velocity_mm_s = { warning = 10, alarm = 6 }", ":9: .*swapped"),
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
