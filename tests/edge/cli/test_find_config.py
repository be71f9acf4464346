import os
from pathlib import Path

import pytest

from drivers.errors import InputError
from edge.cli import common
from edge.config.presets import preset_text
from tests.support.service import finding, seed_alarms, site


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Stands in for /etc/statorwatch/site.toml."""
    assert common.USUAL_CONFIGS[1] == Path("/etc/statorwatch/site.toml")
    (tmp_path / "etc").mkdir()
    path = site(tmp_path / "etc")
    monkeypatch.setattr(common, "USUAL_CONFIGS", (common.USUAL_CONFIGS[0], path))
    monkeypatch.delenv("STATORWATCH_CONFIG", raising=False)
    monkeypatch.chdir(tmp_path)
    return path


def test_the_flag_comes_first_then_the_variable_then_the_file_here(statorwatch, tmp_path):
    for name in ("flag", "variable", "here"):
        (tmp_path / name).mkdir()
        site(tmp_path / name)
        seed_alarms(tmp_path / name / "state", finding(component=f"by {name}"))

    def alarms(variable, *more):
        environment = os.environ | {"STATORWATCH_CONFIG": variable}
        return statorwatch("alarms", *more, cwd=tmp_path / "here", env=environment).stdout

    assert "by flag" in alarms("../variable/site.toml", "-c", "../flag/site.toml")
    assert "by variable" in alarms("../variable/site.toml")
    assert "by here" in alarms("")


def test_simulate_finds_the_config_too_and_does_without_one(statorwatch, tmp_path):
    def written(*more):
        line = "simulate", "-o", "a.csv", "--duration", 0.1, "--force", *more
        return statorwatch(*line, cwd=tmp_path).stderr

    assert "simulated ia, ib, ic at" in written()
    (tmp_path / "site.toml").write_text(preset_text("geared"))
    assert "simulated main bearing, " in written()
    assert "simulated ia, ib, ic at" in written("--preset", "simulator")


def test_the_installed_config_is_the_last_resort(installed, tmp_path):
    assert common.find_config() == installed
    (tmp_path / "site.toml").symlink_to("on a disk that is not mounted")
    assert common.find_config() == Path("site.toml")


def test_a_variable_that_leads_nowhere_is_not_passed_over(installed, monkeypatch):
    monkeypatch.setenv("STATORWATCH_CONFIG", "wt08.toml")
    with pytest.raises(InputError, match=r"STATORWATCH_CONFIG names wt08\.toml, which is not"):
        common.find_config()


def test_where_it_looked_is_said(installed, tmp_path):
    installed.unlink()
    with pytest.raises(InputError) as error:
        common.find_config()
    for words in ("STATORWATCH_CONFIG", tmp_path / "site.toml", installed, "-c FILE"):
        assert str(words) in str(error.value)
