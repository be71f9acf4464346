import json

import pytest

from edge.offline.bench import Bench


def test_bench_measures_a_hardware_config_without_its_hardware(tmp_path, statorwatch):
    config = tmp_path / "site.toml"
    config.write_text(statorwatch("init", "doubly-fed").stdout)
    result = json.loads(statorwatch("bench", "-c", config, "--duration", 10, "--json").stdout)
    assert result["signal_s"] == 10
    assert result["margin"] == pytest.approx(10 / result["cpu_s"])
    assert {"winding", "asymmetry"} <= set(result["detectors"])
    assert list(tmp_path.iterdir()) == [config]


def test_barely_real_time_is_not_keeping_up():
    def taking(cpu_s):
        return Bench(10_000, 60, cpu_s, 0.1, 80, [])

    assert taking(15).keeps_up and not taking(40).keeps_up
