"""Captures on request and by routine."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from click.testing import CliRunner

from drivers.errors import InputError, RunError
from edge.cli import analyze, capture
from edge.config.load import load_config
from edge.config.sources import build_source
from edge.service import Service
from edge.service.status import read_status
from edge.store.captures import Capture, read_capture
from edge.store.routine import kept_captures, write_routine
from tests.support.service import site
from tests.support.waiting import until


def run(module, *arguments):
    return CliRunner().invoke(module.command, list(map(str, arguments)))


def test_a_capture_holds_the_very_samples_and_the_config_reads_it_back(tmp_path):
    path, out = site(tmp_path), tmp_path / "now.wav"
    assert isinstance(run(capture, "-c", path).exception, RunError)
    service = Service(load_config(path), fast=True)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(service.run)
        try:
            until(lambda: read_status(tmp_path / "state")["time_s"])
            done = run(capture, "-c", path, "--seconds", 30.5, "-o", out)
            too_long = run(capture, "-c", path, "--seconds", 3000)
        finally:
            service.stop()
        running.result()
    assert done.stdout == f"{out}\n"
    assert isinstance(too_long.exception, InputError)
    assert "up to 1333 s" in str(too_long.exception)
    assert json.loads(run(analyze, "-c", path, out, "--json").stdout)["duration_s"] == 30.5
    [kept] = [one for one in kept_captures(tmp_path / "state") if one.kind == "requested"]
    assert "-trial" in kept.path.name
    taken, source = read_capture(kept.path), build_source(load_config(path))
    source.open()
    first = round(1000 * taken.start_s)
    signal = np.hstack([source.read().samples for _ in range(first // 1000 + 32)])
    np.testing.assert_allclose(taken.samples, signal[:, first : first + 30_500], rtol=1e-6)


def test_a_routine_capture_is_taken_once_the_machine_has_run_and_not_at_each_restart(tmp_path):
    config = load_config(site(tmp_path, "hold_rpm = 600\n" + "stops = [[0, 30]]\n"))
    for _ in range(2):
        Service(config, fast=True, duration_s=200).run()
    [kept] = kept_captures(tmp_path / "state")
    assert (kept.kind, kept.origin, round(kept.speed_rpm)) == ("routine", "simulated", 600)
    assert read_capture(kept.path).start_s > 140


def test_a_routine_capture_that_falls_due_in_a_gap_is_still_whole(tmp_path):
    config = load_config(site(tmp_path, "hold_rpm = 600\n"))
    source, count = build_source(config), itertools.count()
    read = source.read

    def read_with_a_lost_day():
        return replace(read(), gap=True, lost_s=86400) if next(count) == 150 else read()

    def stop_soon_after(step):
        if step.time_s > 86400 + 400:
            service.stop()

    source.read = read_with_a_lost_day
    service = Service(config, fast=True, source=source, watch=stop_soon_after)
    service.run()
    captures = [read_capture(kept.path) for kept in kept_captures(tmp_path / "state")]
    assert [one.samples.shape[1] / one.rate_hz for one in captures] == [10, 10]


def test_routine_captures_are_thinned_to_their_share_and_a_trial_takes_none_of_them(tmp_path):
    one = Capture("routine", 1e3, 0, 0, ["ia"], [1], np.zeros((1, 2000), "f4"), origin="measured")
    for _ in range(100):
        write_routine(tmp_path, [one], cap_bytes=1e6)
    write_routine(tmp_path, [replace(one, origin="simulated")] * 2, cap_bytes=1e6)
    paths = sorted(tmp_path.glob("captures/routine/*"))
    days = [int(path.name[:8]) for path in paths]
    assert 85_000 < sum(path.stat().st_size for path in paths) <= 100_000
    assert days[0] == 1
    assert days[-1] == 100
    assert days[-2] > 95
    assert max(np.diff(days)) < 40
