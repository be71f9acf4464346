"""The monitor's own captures are recordings like any other."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.cli import analyze, inspect, report
from edge.store.captures import Capture, write_capture

SAMPLES = np.cos(2 * np.pi * (np.arange(8000) / 40 - np.c_[0:3] / 3)).astype(np.float32)
SITE = '[turbine]\nname = "T"\ngenerator = "synchronous"\npole_pairs = 6\nspeed_rpm = 500\n'
CHANNEL = '[[channel]]\nname = "{}"\nkind = "current"\ninput = "Mod1/ai{}"\nscale = {}\n'


@pytest.fixture
def capture(tmp_path):
    alarm = SimpleNamespace(id=1, raised_at="2026-03-01T12:00:00Z")
    names = ["ia", "ib", "ic"]
    write_capture(tmp_path, alarm, Capture("raised", 2000.0, 5.0, 8.0, names, [10.0] * 3, SAMPLES))
    return next(tmp_path.glob("captures/*.npz"))


def test_inspect_analyze_and_report_read_a_capture_with_the_site_s_config(tmp_path, capture):
    def run(module, *arguments):
        result = CliRunner().invoke(module.command, list(map(str, arguments)))
        assert result.exit_code == 0, result.output
        return result

    config = tmp_path / "site.toml"
    config.write_text(SITE + "".join(map(CHANNEL.format, ["ia", "ib", "ic"], "012", [10, 10, 11])))
    assert json.loads(run(inspect, capture, "--json").stdout)["samples"] == 8000
    judged = run(analyze, "-c", config, capture, "--json")
    assert json.loads(judged.stdout)["duration_s"] == 4
    assert '"ic" was captured with scale = 10; 11 is used' in judged.stderr
    run(report, "-c", config, "-o", tmp_path / "out.html", capture)
    assert capture.name in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(("names", "rows"), [(["ic", "ia"], [2, 0]), (["u", "v"], [0, 1])])
def test_channels_are_matched_by_name_if_the_capture_knows_them(capture, names, rows):
    inputs = [Input(name=name, kind="current", input=n) for n, name in enumerate(names, 1)]
    source = RecordingSource(capture, inputs)
    source.open()
    np.testing.assert_array_equal(source.read().samples, SAMPLES[rows])


def test_a_channel_that_was_not_captured_is_not_given_another_s_samples(capture):
    inputs = [Input(name=name, kind="current", input=n) for n, name in enumerate(["ia", "x"], 1)]
    with pytest.raises(InputError, match='without channel "x"'):
        RecordingSource(capture, inputs).open()
