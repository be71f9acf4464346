"""Three currents and three voltages through each live source, on common instants."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from drivers.sources import serial_adc
from edge.config.load import parse_config
from edge.config.sources import build_source
from tests.support.acquisition import config_text, fit, read_samples, stretches, table
from tests.support.daqhat import HatStandIn
from tests.support.nidaq import NiStandIn
from tests.support.serial_adc import Dataq, LinesBoard, three_phase


@pytest.mark.parametrize("kind", ["nidaq", "daqhat", "dataq", "lines"])
def test_each_voltage_keeps_its_angle_to_its_current(kind, tmp_path, monkeypatch, program):
    program("gcc")
    monkeypatch.setattr(serial_adc, "BLOCK_S", 0.03)
    port, signal = tmp_path / "adc", three_phase(skew_s=50e-6, noise=1e-4)
    with ExitStack() as stack:
        if kind == "nidaq":
            NiStandIn(tmp_path).load(monkeypatch)
            keys = {"type": kind, "device": "Dev1"}
        elif kind == "daqhat":
            HatStandIn(tmp_path).load(monkeypatch).hurry(monkeypatch)
            keys = {"type": kind}
        else:
            keys = {"type": "serial", "protocol": kind, "port": port, "skew_us": 50, "baud": 10**6}
            board = LinesBoard(port, 2000, signal, values=6)
            stack.enter_context(board if kind == "lines" else Dataq(port, signal=signal))
        text = config_text(sample_rate_hz=2000, **keys)
        for number, name in enumerate(("va", "vb", "vc"), 4):
            text += table("[[channel]]", name=name, kind="voltage", input=number)
        source = stack.enter_context(closing(build_source(parse_config(text))))
        rate_hz = source.open()
        phasors = fit(stretches(read_samples(source, 600))[-1], rate_hz)[0]
    # Uncorrected, the least of these skews would give 0.009.
    np.testing.assert_allclose(phasors[3:] / phasors[:3], 1, atol=5e-4)
