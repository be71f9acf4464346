import json
import math

import numpy as np
import pytest
import soundfile

from edge.alarms.book import AlarmBook
from edge.config.load import load_config
from edge.forecast.history import IndicatorHistory, forecast
from edge.service import Service
from edge.store.log import Log
from edge.store.trends import Period
from tests.releases.offer import command
from tests.support import histories, ims_run

HOURS = np.arange(200.0)
NOISE = np.exp(0.01 * np.random.default_rng(1).standard_normal(200))
SINCE = np.maximum(HOURS - 120, 0)
SITE = (
    ims_run.SITE.replace("58.84", "10")
    + "[vibration]\nacceleration_m_s2 = { warning = 3, alarm = 6 }\n"
)


def test_exponential_growth_gives_its_knee_its_doubling_time_and_its_limit():
    found = forecast(IndicatorHistory(HOURS, 2 ** (SINCE / 50) * NOISE), limit=8)
    assert found.since_hours == pytest.approx(79, abs=8)
    assert found.doubling_hours == pytest.approx(50, rel=0.1)
    assert found.hours_to_alarm.median == pytest.approx(150 - 79, rel=0.1)


def test_linear_growth_is_not_taken_for_exponential():
    found = forecast(IndicatorHistory(HOURS, (1 + SINCE / 40) * NOISE), limit=6)
    assert histories.holds(found.hours_to_alarm, 200 - 79)
    assert found.hours_to_alarm.median == pytest.approx(200 - 79, rel=0.15)


def test_a_rising_load_is_no_growth():
    loads = (1 + SINCE / 80) * np.exp(0.1 * np.random.default_rng(2).standard_normal(200))
    assert forecast(IndicatorHistory(HOURS, loads * NOISE)).trend == "growing"
    assert forecast(IndicatorHistory(HOURS, loads * NOISE, None, loads)).trend == "steady"


@pytest.mark.parametrize(
    ("values", "trend"),
    [
        (NOISE[:7], "unknown"),
        (NOISE * np.where(HOURS > 180, 2, 1), "unknown"),  # one step
        (NOISE * np.where(HOURS == 199, 5, 1), "steady"),  # one knock
        (np.ones(200), "steady"),
        (np.zeros(200), "unknown"),
        (np.full(200, math.nan), "unknown"),
    ],
)
def test_it_forecasts_only_what_is_growing(values, trend):
    found = forecast(IndicatorHistory(HOURS[: len(values)], values), limit=9)
    assert (found.trend, found.hours_to_alarm) == (trend, None)


def test_the_interval_is_honest_and_steady_years_are_steady():
    cases = [histories.growing(seed) for seed in range(500, 530)]
    told = [(forecast(history, limit).hours_to_alarm, true_h) for history, limit, true_h in cases]
    assert sum(bool(hours) and histories.holds(hours, true_h) for hours, true_h in told) >= 24
    assert all(forecast(histories.steady_year(seed)).trend != "growing" for seed in range(5))


def test_the_measured_run_to_failure_is_seen_growing_two_days_before_its_end(shared):
    found = ims_run.ims_histories(shared, ims_run.SITE, hours=116)

    def is_growing(hour):
        return any(forecast(histories.until(h, hour)).trend == "growing" for h in found.values())

    assert is_growing(115) and not any(map(is_growing, range(84)))


def test_snapshots_are_forecast_against_the_users_limit(statorwatch, tmp_path):
    (config := tmp_path / "site.toml").write_text(SITE)
    rng, paths = np.random.default_rng(3), [tmp_path / f"{day}.wav" for day in range(30)]
    for day, path in enumerate(paths):
        level = 0.1 * 2 ** (max(day - 14, 0) / 10)
        soundfile.write(path, level * rng.standard_normal(8000), 8000, "FLOAT")
    assert "--every" in statorwatch("forecast", "-c", config, *paths, status=2).stderr
    done = statorwatch("forecast", "-c", config, *paths, "--every", "1d", "--json")
    first = json.loads(done.stdout)[0]
    assert (first["indicator"], first["trend"], first["limit"]) == (
        "acceleration_m_s2",
        "growing",
        6,
    )
    assert first["doubling_hours"] == pytest.approx(240, rel=0.1)
    hours = first["hours_to_alarm"]
    assert hours["low"] < 24 * (10 * math.log2(6) - 15) < hours["high"]


def growing_log(folder, series, more=""):
    (config := folder / "site.toml").write_text(SITE + more + '[source]\ntype = "simulator"\n')
    log = Log(folder / "state", AlarmBook())
    for hour, level in zip(HOURS, 2 ** (SINCE / 50) * NOISE, strict=True):
        values = {series: (level, level, level, 360)}
        log.add_period(Period("", 3600 * hour, 3600, "measured", values))
    log.time_s = 3600 * 200
    assert log.commit()
    log.close()
    return config


@pytest.mark.parametrize("part", ["de", "generator"])
def test_the_log_is_forecast_until_a_repair_starts_it_again(tmp_path, part):
    config = growing_log(tmp_path, "acceleration_m_s2/de")
    assert "not the failure" in command("forecast", "-c", config)
    Service(load_config(config), fast=True, duration_s=1).run()
    assert "may reach its alarm limit of 6 in 2." in command("status", "-c", config)
    command("repaired", "-c", config, part, "--note", "replaced")
    assert json.loads(command("forecast", "-c", config, "--json"))[0]["trend"] == "unknown"
    assert "Growing" not in command("status", "-c", config)


def test_a_gears_trend_is_no_level_of_the_accelerometer_that_shares_its_name(tmp_path):
    gear = '[[gear]]\nname = "de"\ninput_teeth = 97\noutput_teeth = 23\n'
    config = growing_log(tmp_path, "mesh_m_s2/de", gear)
    assert json.loads(command("forecast", "-c", config, "--json")) == []
