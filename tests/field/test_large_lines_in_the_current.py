"""A large line in the current never reads as healthy: not if nothing explains it, and not if it
was there from the first day.
"""

import json

import pytest

BEARING = """
[[bearing]]
name = "drive end"
orders = { outer = 3.59, inner = 5.41, ball_spin = 2.37, cage = 0.399 }
"""
SMALL = 'generator = "synchronous"\npole_pairs = 6\nspeed_rpm = [360, 780]\n'
CAGE = 'generator = "induction"\npole_pairs = 2\ngrid_hz = 50\nspeed_rpm = [1505, 1530]\n'
DOUBLY_FED = 'generator = "doubly-fed"\npole_pairs = 2\ngrid_hz = 50\nspeed_rpm = [1050, 1800]\n'


@pytest.fixture
def site(statorwatch, tmp_path):
    class Site:
        config = tmp_path / "site.toml"

        def describe(self, turbine, currents=3, source=""):
            channels = "".join(
                f'[[channel]]\nname = "i{n}"\nkind = "current"\ninput = {n}\n'
                for n in range(1, currents + 1)
            )
            self.config.write_text(
                f'[turbine]\nname = "T"\nrated_current_a = 50\n{turbine}{BEARING}{channels}'
                f'[source]\ntype = "simulator"\n{source}'
            )

        def record(self, name, *options):
            path = tmp_path / f"{name}.wav"
            statorwatch("simulate", "-c", self.config, "-o", path, "--duration", 25, *options)
            return path

        def learn(self, *options):
            statorwatch("learn", "-c", self.config, self.record("sound", "--seed", 1, *options))

        def analyze(self, *options):
            path = self.record("today", "--seed", 2, *options)
            return json.loads(statorwatch("analyze", "--json", "-c", self.config, path).stdout)

        def run(self):
            statorwatch("run", "-c", self.config, "--fast")
            status = json.loads(statorwatch("status", "-c", self.config, "--json").stdout)
            learned = {b["name"] for b in status["baselines"]["baselines"] if b["points_ready"]}
            return {alarm["fault"] for alarm in status["alarms"]}, learned

    return Site()


@pytest.mark.parametrize(
    ("turbine", "currents", "line", "place"),
    [
        (SMALL, 3, ["--order", 1.7, "--size", 0.2], {"order": 1.7, "depth_percent": 20}),
        (CAGE, 1, ["--order", 37.3, "--modulation", "phase"], {"order": 37.3, "depth_percent": 5}),
        (DOUBLY_FED, 1, ["--hz", 71], {"frequency_hz": 71, "depth_percent": 5}),
    ],
    ids=["synchronous", "cage at a stated speed", "doubly-fed with no speed"],
)
def test_a_new_line_is_found_with_its_place_and_depth(site, turbine, currents, line, place):
    site.describe(turbine, currents)
    site.learn()
    [found] = site.analyze("--fault", "current_anomaly", *line)["findings"]
    assert found["fault"] == "current_anomaly"
    for key, value in place.items():
        assert found["evidence"][key] == pytest.approx(value, rel=0.15 if "depth" in key else 0.01)


def test_a_new_line_where_a_shafts_may_lie_is_suspected(site):
    site.describe(SMALL)
    site.learn()
    result = site.analyze("--fault", "current_anomaly", "--order", 5)
    assert not result["findings"] and result["coverage"] == "partial"
    [suspicion] = result["suspicions"]
    assert "5 × the generator shaft's speed" in suspicion["message"]


@pytest.mark.parametrize(
    ("fault", "size"), [("current_anomaly", 0.2), ("bearing_outer", 0.05), ("eccentricity", 0.3)]
)
def test_what_is_gross_needs_no_baseline_and_is_never_learned(site, fault, size):
    steady = "hold_rpm = 1520\nsample_rate_hz = 1000\nduration_s = 600\n"
    site.describe(CAGE, source=f'{steady}[[source.fault]]\nfault = "{fault}"\nsize = {size}\n')
    assert [found["fault"] for found in site.analyze()["findings"]] == [fault]
    alarms, learned = site.run()
    assert alarms == {fault}
    own = {"current_anomaly": "anomaly", "bearing_outer": "bearing"}.get(fault, fault)
    assert learned and not [name for name in learned if name.startswith(own)]


def test_a_rotor_so_uneven_that_the_current_beats_is_named(site):
    fault = '[[source.fault]]\nfault = "rotor_asymmetry"\nsize = 3\n'
    site.describe(DOUBLY_FED, source=f"hold_rpm = 1700\nsample_rate_hz = 1000\n{fault}")
    assert "rotor_asymmetry" in [found["fault"] for found in site.analyze()["findings"]]
