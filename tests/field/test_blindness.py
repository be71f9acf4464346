"""A failed sensor is no calm, a fault explains only so much, and every described part counts."""

import html
import json

import numpy as np
import pytest
import soundfile

from tests.support.service import BEARING, relay, running, site
from tests.support.waiting import free_port, until
from tests.support.web import get

RATE_HZ = 4000
DE = '[[channel]]\nname="de"\nkind="vibration"\ninput=1\n'
TACHO = '[[channel]]\nname="tacho"\nkind="speed"\ninput=2\npulses_per_rev=4\n'
CURRENTS = "".join(f'[[channel]]\nname="i{n}"\nkind="current"\ninput={n + 1}\n' for n in (1, 2, 3))
VARIABLE = "speed_rpm=[900,1700]\n"
DIRECT = VARIABLE + 'generator="synchronous"\npole_pairs=2\nrated_current_a=100\n'
ORDERS = '[[bearing]]\nname="b"\norders={outer=3.59,inner=5.41,ball_spin=2.37}\n'
LIMIT = "[vibration]\nacceleration_m_s2={warning=5,alarm=8}\n"
RELAYS = (
    '[[relay]]\nname="system"\ntype="simulated"\nwhen="system"\n'
    '[[relay]]\nname="alarm"\ntype="simulated"\n'
)


def fault(name, **keys):
    return f'[[source.fault]]\nfault="{name}"\n' + "".join(
        f"{key}={json.dumps(value)}\n" for key, value in keys.items()
    )


class Turbine:
    def __init__(self, statorwatch, folder):
        self._statorwatch, self.path = statorwatch, folder / "site.toml"
        self.wav = folder / "signal.wav"

    def do(self, name, *more, **options):
        return self._statorwatch(name, "-c", self.path, *more, **options)

    def describe(self, turbine, tables, source=""):
        self._head = f'[turbine]\nname="t"\n{turbine}{tables}{RELAYS}'
        simulator = f'[source]\ntype="simulator"\nsample_rate_hz={RATE_HZ}\nhold_rpm=1500\n'
        self.path.write_text(self._head + simulator + source)

    def record(self, seconds):
        """The simulated signal, to be altered and given to `replay`."""
        self.do("simulate", "--duration", seconds, "-o", self.wav, "--force")
        return soundfile.read(self.wav, always_2d=True)[0].T

    def replay(self, samples):
        soundfile.write(self.wav, samples.T, RATE_HZ, "FLOAT")
        self.path.write_text(f'{self._head}[source]\ntype="file"\npath="{self.wav.name}"\n')
        return self.run(samples.shape[1] / RATE_HZ - 1)

    def run(self, seconds):
        """The open alarms by fault and component, and how the relays stood at the end."""
        lines = self.do("run", "--fast", "--duration", seconds).stderr.splitlines()
        alarms = json.loads(self.do("alarms", "--json").stdout)
        last = next(n for n, line in enumerate(lines) if "at the end" in line)
        switched = [line for line in lines[:last] if 'relay "system"' in line]
        self.system = "energised" in switched[-1]
        return {(a["fault"], a["component"]): a for a in alarms if a["state"] != "closed"}

    def analyze(self, seconds):
        self.record(seconds)
        return json.loads(self.do("analyze", self.wav, "--json").stdout)


@pytest.fixture
def turbine(statorwatch, tmp_path):
    return Turbine(statorwatch, tmp_path)


def without_every_fourth_pulse(pulses):
    count = np.cumsum(np.diff((pulses > 0.02 * pulses.max()).astype(int), prepend=0) == 1)
    return pulses * (count % 4 != 0)


@pytest.mark.parametrize("from_s", [0, 30])
@pytest.mark.parametrize(
    ("described", "spoil", "names"),
    [
        ((VARIABLE, DE + TACHO), lambda x: 0 * x, ["tacho"]),
        ((VARIABLE, DE + TACHO), lambda x: without_every_fourth_pulse(x[0]), ["tacho"]),
        ((DIRECT, DE + CURRENTS), lambda x: 0 * x, ["i1", "i2", "i3"]),
    ],
    ids=["dead tachometer", "lost pulses", "dead clamps"],
)
def test_a_silent_sensor_is_no_calm_and_the_sites_limit_holds(
    turbine, described, spoil, names, from_s
):
    turbine.describe(
        described[0], described[1] + LIMIT, fault("vibration_level", size=12, onset_s=140)
    )
    samples = turbine.record(190)
    samples[1:, from_s * RATE_HZ :] = spoil(samples[1:, from_s * RATE_HZ :])
    alarms = turbine.replay(samples)
    assert set(alarms) == {("vibration_level", "de"), *(("sensor", name) for name in names)}
    assert all(alarms["sensor", name]["time_s"] < 140 for name in names) and not turbine.system


def test_growth_is_noticed_with_the_speed_lost(turbine):
    turbine.describe(VARIABLE, DE + TACHO)
    turbine.record(30)
    turbine.do("learn", turbine.wav)
    dead = fault("sensor", component="tacho") + fault("vibration_level", size=12)
    turbine.describe(VARIABLE, DE + TACHO, dead)
    assert ("vibration_level", "de") in turbine.run(140)


@pytest.mark.parametrize(
    "described", [(VARIABLE, DE + TACHO), (DIRECT, DE + CURRENTS), ("speed_rpm=1500\n", DE)]
)
def test_a_calm_is_no_failure(turbine, described):
    turbine.describe(described[0], described[1] + LIMIT, "stops=[[40,1000]]\n")
    assert not turbine.run(260) and turbine.system


@pytest.mark.parametrize(
    ("described", "onset_s"),
    [((VARIABLE, DE + TACHO), 0), ((VARIABLE, DE + TACHO), 30), (("speed_rpm=1500\n", DE), 30)],
)
def test_the_only_accelerometer_falls_off(turbine, described, onset_s):
    turbine.describe(*described, fault("sensor", component="de", onset_s=onset_s))
    assert set(turbine.run(100)) == {("sensor", "de")} and not turbine.system


def test_a_clipped_level_is_a_lower_bound(turbine):
    turbine.describe("speed_rpm=1500\n", DE + LIMIT)
    samples = turbine.record(50)
    alarm = turbine.replay((30 * samples / samples.std()).clip(-49, 49))["vibration_level", "de"]
    assert alarm["severity"] == "alarm" and "clipped" in alarm["message"]


def test_an_acknowledged_bearing_does_not_explain_a_leap_of_velocity(turbine):
    turbine.describe("speed_rpm=1500\n", DE + ORDERS)
    turbine.record(30)
    turbine.do("learn", turbine.wav)
    turbine.describe("speed_rpm=1500\n", DE + ORDERS, fault("bearing_outer", impact_m_s2=40))
    samples = turbine.record(150)
    assert set(turbine.replay(samples)) == {("bearing_outer", "b")}
    turbine.do("ack", "--all")
    turning = 2 * np.pi * 25
    samples += 0.036 * turning * 2**0.5 * np.sin(turning * np.arange(samples.shape[1]) / RATE_HZ)
    assert turbine.replay(samples)["vibration_level", "de"]["state"] == "active"


def test_acknowledged_impacts_do_not_hide_the_sites_limit(turbine):
    limit = "[vibration]\nvelocity_mm_s={warning=20}\n"
    turbine.describe("speed_rpm=1500\n", DE + ORDERS, fault("bearing_outer", impact_m_s2=40))
    samples = turbine.record(45)
    turbine.describe("speed_rpm=1500\n", DE + limit)
    assert "impacts" in turbine.replay(samples)["vibration_level", "de"]["message"]
    turbine.do("ack", "--all")
    samples += 8 * np.sin(2 * np.pi * 25 * np.arange(samples.shape[1]) / RATE_HZ)  # 36 mm/s
    assert turbine.replay(samples)["vibration_level", "de"]["state"] == "active"


def test_an_acknowledged_converter_does_not_explain_a_short(turbine):
    switch = fault("converter", size=0.3)
    turbine.describe(DIRECT, CURRENTS, switch)
    assert set(turbine.run(30)) == {("converter", "converter")}
    turbine.do("ack", "--all")
    turbine.describe(DIRECT, CURRENTS, switch + fault("stator_winding", size=0.1, onset_s=15))
    assert turbine.run(30)["stator_winding", "stator"]["state"] == "active"


@pytest.mark.parametrize(
    ("speed", "bearing", "why"),
    [
        (VARIABLE, ORDERS, "needs the shaft's speed"),
        (
            "speed_rpm=1500\n",
            ORDERS.replace("5.41", "25.4").replace("3.59", "22.6").replace("2.37", "8.4"),
            "samples a second",
        ),
        ("speed_rpm=1500\n", '[[bearing]]\nname="b"\n', "only by its name"),
    ],
)
def test_a_bearing_that_cannot_be_judged_counts_and_is_named(turbine, speed, bearing, why):
    turbine.describe(speed, DE + bearing + LIMIT)
    result = turbine.analyze(12)
    own = [row for row in result["subjects"] if row["component"] == "b"]
    assert result["coverage"] == "partial" and len(own) == 4
    assert all(row["state"] == "cannot_judge" and why in row["reason"] for row in own)
    assert 'not judged: bearing "b"' in turbine.do("analyze", turbine.wav).stdout
    turbine.do("report", turbine.wav, "-o", page := turbine.wav.with_suffix(".html"))
    assert "No fault found in what could be judged" in page.read_text()


def test_a_bearing_watched_by_current_alone_says_so_everywhere(statorwatch, command, tmp_path):
    config, wav, page = site(tmp_path, BEARING), tmp_path / "a.wav", tmp_path / "a.html"
    statorwatch("simulate", "-c", config, "--duration", 60, "-o", wav)
    assert "weakly watched, by the current" in statorwatch("analyze", "-c", config, wav).stdout
    statorwatch("report", "-c", config, wav, "-o", page)
    assert "no fault, weakly watched" in page.read_text()
    with running(command, config, "--fast"):
        said = until(
            lambda: (
                "weakly watched, by" in (out := statorwatch("status", "-c", config).stdout) and out
            )
        )
        status = json.loads(statorwatch("status", "-c", config, "--json").stdout)
    assert "bearing" not in next(line for line in said.splitlines() if line.startswith("No fault"))
    assert relay(status, "alarm") is False
    outer = next(row for row in status["subjects"] if row["fault"] == "bearing_outer")
    assert outer["state"] != "healthy" or "weakly watched" in outer["reason"]


@pytest.mark.parametrize("failure", ["open", "stuck"])
def test_the_live_check_finds_what_the_service_does(turbine, failure):
    turbine.describe(DIRECT, DE + CURRENTS, fault("sensor", component="de", failure=failure))
    (alarm,) = turbine.run(40).values()
    assert alarm["message"].removesuffix(".") in turbine.do("check", "--live", status=1).stdout


def test_the_page_finds_what_the_service_does(turbine, command):
    port, failure = free_port(), fault("sensor", component="de", failure="open")
    turbine.describe(DIRECT, f"{DE}{CURRENTS}[web]\nport={port}\n", failure)
    with running(command, turbine.path, "--fast"):
        (alarm,) = until(lambda: json.loads(turbine.do("alarms", "--json").stdout))
        page = until(lambda: "samples a second" in (text := get(port, "/sensors").text) and text)
    assert alarm["message"].removesuffix(".")[1:] in html.unescape(page)
    assert "Nothing to fix" not in page
