"""Serial ADCs, over real pseudo-terminals."""

import errno
import os
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from drivers.errors import InputError, RunError
from drivers.serial_port import open_port
from drivers.sources import serial_adc, serial_dataq, serial_drain
from edge.config.load import parse_config
from tests.support.acquisition import (
    assert_unbroken,
    config_text,
    fit,
    make_source,
    read_past_gap,
    read_samples,
    stretches,
    table,
    unbalance,
)
from tests.support.serial_adc import Dataq, LinesBoard, PtyDevice, three_phase
from tests.support.waiting import until


@pytest.fixture
def port(tmp_path):
    return tmp_path / "adc"


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(serial_adc, "BLOCK_S", 0.03)


def adc(port, protocol, rate_hz=2000, inputs=(1, 2, 3), each=None, **keys):
    keys |= {"port": port, "baud": 921600, "protocol": protocol, "sample_rate_hz": rate_hz}
    return closing(make_source(inputs, each, type="serial", **keys))


def test_lines_arrive_whole_through_a_wrap_of_the_counter(port):
    with adc(port, "lines", inputs=(3, 1)) as source, LinesBoard(port, 2000, counter=64500):
        assert source.open() == 2000
        assert_unbroken(*stretches(read_samples(source, 1500)), 2000, inputs=(2, 0))


def test_a_stated_skew_is_undone(port):
    board = LinesBoard(port, 2000, three_phase(skew_s=112e-6))
    with adc(port, "lines", skew_us=112) as source, board:
        source.open()
        assert unbalance(fit(*stretches(read_samples(source, 500)), 2000)[0]) < 3e-4


def test_a_board_that_reboots_gives_only_sound_samples(port):
    with adc(port, "lines") as source, LinesBoard(port, 2000) as board:
        board.reboot(0.4)
        time.sleep(0.05)
        source.open()
        blocks = read_samples(source, 200)
        assert not any(block.gap for block in blocks)
        board.reboot(0.4)
        blocks += read_past_gap(source)
    for samples in stretches(blocks):
        assert_unbroken(samples, 2000)
    assert sum(block.lost_s for block in blocks) > 0.3


def test_a_silent_port_is_given_up_after_a_wait(port, monkeypatch):
    monkeypatch.setattr(serial_adc, "PATIENCE_S", 0.3)
    monkeypatch.setattr(serial_dataq, "ANSWER_S", 0.1)
    with PtyDevice(port):
        with adc(port, "lines") as source:
            source.open()
            assert source.read().samples.shape == (3, 0)
            with pytest.raises(RunError, match=r"no samples for 0.3 s: it is silent"):
                read_samples(source, 1)
        with adc(port, "dataq") as source, pytest.raises(RunError, match="blinks yellow"):
            source.open()


@pytest.mark.parametrize(
    ("model", "asked_hz", "true_hz", "each"),
    [
        ("2108", 10000, 10000, {}),
        ("2108", 500, 500, {}),
        ("4108", 7000, 60e6 / 8571, {"range_v": 2}),
        ("1100", 2000, 2000, {}),
        ("1100", 500, 60e6 / 65535, {}),
    ],
)
def test_each_dataq_model_gives_volts_at_its_true_rate(port, model, asked_hz, true_hz, each):
    with adc(port, "dataq", asked_hz, (2, 4, 1), each) as source, Dataq(port, model) as device:
        assert source.open() == pytest.approx(true_hz) == device.rate_hz
        samples = stretches(read_samples(source, true_hz / 5))
        assert_unbroken(*samples, true_hz, inputs=(1, 3, 0))
        source.close()
        until(lambda: not device.scanning)
    assert not device.refused


def test_a_dataq_left_scanning_or_ignorant_of_its_clock_is_still_set_up(port):
    with adc(port, "dataq") as source, Dataq(port, knows_info_9=False) as device:
        with open_port(port, 9600) as killed:
            killed.write(b"start 0\r")
        until(lambda: device.scans > 50)
        assert source.open() == 2000
        assert_unbroken(*stretches(read_samples(source, 200)), 2000)


@pytest.mark.parametrize(
    ("model", "accident", "amount"),
    [
        ("2108", "lose_bytes", 1),
        ("1100", "lose_bytes", 1),
        ("2108", "lose_bytes", 2),
        ("2108", "overflow_now", True),
    ],
)
def test_a_damaged_dataq_stream_is_restarted_before_a_bad_sample_gets_out(
    port, model, accident, amount
):
    with adc(port, "dataq") as source, Dataq(port, model) as device:
        source.open()
        blocks = [b for _ in range(10) for b in read_samples(source, 1)]
        setattr(device, accident, amount)
        blocks += read_past_gap(source)
    assert device.starts == 2
    for samples in stretches(blocks):
        assert_unbroken(samples, 2000)
    assert sum(block.lost_s for block in blocks) > 0.02


def test_the_backlog_before_an_overflow_is_kept(port):
    with adc(port, "dataq") as source, Dataq(port) as device:
        source.open()
        blocks = read_samples(source, 1)
        until(lambda: device.scans > 1000)
        device.overflow_now = True
        until(lambda: device.overflows)
        time.sleep(0.1)  # for the notice to join the backlog
        blocks += read_past_gap(source)
    assert stretches(blocks)[0].shape[1] > 900


@pytest.mark.parametrize("inputs", [1, 3, 8])
@pytest.mark.parametrize(
    ("peak", "cycles_per_sample", "noise"),
    [(0, 0, 2), (300, 0.005, 1), (26000, 0.005, 30), (26000, 0.08, 30), (36000, 0.03, 30)],
)
def test_a_lost_byte_is_seen_in_quiet_loud_and_clipped_signals(
    inputs, peak, cycles_per_sample, noise
):
    rng = np.random.default_rng(3)
    for _ in range(50):
        angles = 2 * np.pi * (cycles_per_sample * np.arange(200)[:, None] + rng.random(inputs))
        counts = peak * np.cos(angles) + rng.normal(0, noise, angles.shape)
        stream = np.clip(np.rint(counts), -32768, 32767).astype("<i2").tobytes()
        assert not serial_dataq.out_of_step(stream, inputs)
        assert serial_dataq.out_of_step(stream[1:], inputs)


def test_rough_dead_pulsed_and_clipped_inputs_are_not_taken_for_a_lost_byte():
    rng = np.random.default_rng(4)
    for _ in range(1000):
        rough = rng.integers(-32768, 32768, 100)
        pulses = np.where(np.arange(100) % 10 < 5, 16384, 0)
        clipped = np.clip(99000 * np.cos(np.arange(100) / 5 + rng.random()), -32768, 32767)
        for rows in ([rough], [rough, 0 * rough], [pulses], [clipped], [0 * rough]):
            stream = np.array(rows, "<i2").T.tobytes()
            assert not serial_dataq.out_of_step(stream, len(rows))


def test_the_port_is_drained_while_python_is_busy(port):
    with adc(port, "dataq", 5000) as source, Dataq(port) as device:
        source.open()
        blocks = read_samples(source, 1)
        while device.scanning and device.scans < 10000:  # three times what the port can hold
            sum(range(1000))
        blocks += read_samples(source, 10000)
    assert device.overflows == 0
    assert_unbroken(*stretches(blocks), 5000)


@pytest.mark.parametrize("protocol", ["dataq", "lines"])
def test_a_full_queue_becomes_a_gap(port, monkeypatch, protocol):
    monkeypatch.setattr(serial_drain, "QUEUE_LIMITS_BYTES", (8000, 8000))
    device = Dataq(port, tight=True) if protocol == "dataq" else LinesBoard(port, 5000)
    with adc(port, protocol, 5000) as source, device:
        source.open()
        blocks = read_samples(source, 1)
        time.sleep(1)
        until(lambda: protocol == "lines" or device.overflows)
        blocks += read_past_gap(source)
    assert blocks[1].samples.shape[1] < 2500
    assert sum(block.lost_s for block in blocks) > 0.2
    assert_unbroken(stretches(blocks)[-1], 5000)


@pytest.mark.parametrize("protocol", ["dataq", "lines"])
def test_unplugging_is_a_run_error_and_reconnecting_leaks_nothing(port, protocol):
    def held():
        return len(os.listdir("/proc/self/fd")), threading.active_count()

    before = held()
    with adc(port, protocol) as source:
        for _ in range(2):
            with pytest.raises(RunError, match="does not exist; plug the device in"):
                source.open()
            with Dataq(port) if protocol == "dataq" else LinesBoard(port, 2000) as device:
                source.open()
                assert_unbroken(*stretches(read_samples(source, 100)), 2000)
                device.unplug()
                with pytest.raises(RunError, match="stopped working"):
                    read_samples(source, 10**6)
            source.close()
            assert all(np.less_equal(held(), before))


def test_a_port_in_use_is_refused(port):
    with PtyDevice(port), open_port(port, 9600), pytest.raises(RunError, match="in use"):
        open_port(port, 9600)


@pytest.mark.parametrize(
    ("number", "words"), [(errno.EACCES, "dialout"), (errno.EPERM, "DeviceAllow")]
)
def test_a_forbidden_port_gets_advice(port, monkeypatch, number, words):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch, pytest.raises(RunError, match=words):
        patch.setattr(os, "open", refuse)  # the tests may run as root, whom nothing refuses
        open_port(port, 9600)


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        ("1100", {"rate_hz": 30000}, "lower it to 24000"),
        ("2108", {"each": {"range_v": 2}}, "a DI-2108 has 10"),
        ("2108", {"model": "DI-4108"}, "not a DI-4108"),
        ("2008", {}, "use one of"),
    ],
)
def test_a_dataq_that_cannot_do_what_is_asked_is_an_input_error(port, model, keys, words):
    with Dataq(port, model), adc(port, "dataq", **keys) as source:
        with pytest.raises(InputError, match=words):
            source.open()
        open_port(port, 9600).close()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sample_rate_hz": 721}, "720 a second fit at best.*raise baud to 230400"),
        ({"sample_rate_hz": 720}, None),
        ({"sample_rate_hz": 720, "inputs": [7]}, "360 a second"),
        ({"sample_rate_hz": 20000, "native_usb": True}, None),
        ({"sample_rate_hz": 10000, "protocol": "dataq"}, None),
        ({"sample_rate_hz": 200000, "protocol": "dataq"}, "lower it to 160000"),
        ({"sample_rate_hz": 25000, "protocol": "dataq", "model": "DI-1100"}, "lower it to 24000"),
        ({"protocol": "dataq", "inputs": [9]}, "inputs 1 to 8"),
        ({"inputs": ["ai0"]}, "must be a number"),
        ({"each": {"range_v": 5}}, "cannot set range_v"),
        ({"skew_us": 1000}, "does not fit"),
    ],
)
def test_check_refuses_what_the_link_or_the_device_cannot_carry(port, keys, words):
    usual = {"port": port, "baud": 115200, "protocol": "lines", "sample_rate_hz": 500}
    text = config_text(type="serial", **usual | keys)
    if words is None:
        assert parse_config(text).source.sample_rate_hz == keys["sample_rate_hz"]
    else:
        with pytest.raises(InputError, match=words):
            parse_config(text)


def test_one_port_for_both_adc_and_relay_is_refused(port, tmp_path):
    (tmp_path / "alias").symlink_to(port)
    text = config_text(type="serial", port=port, protocol="dataq", sample_rate_hz=2000)
    text += f'[[relay]]\nname = "horn"\ntype = "lcus"\nport = "{tmp_path}/alias"\nchannel = 1\n'
    with pytest.raises(InputError, match=r'"horn".*also the \[source\]'):
        parse_config(text)


def test_more_than_usb_carries_is_refused_beforehand():
    text = config_text(type="serial", protocol="dataq", port="tty", sample_rate_hz=160000)
    parse_config(text)
    with pytest.raises(InputError, match=r"more than USB carries on 4 .* lower it to 152000"):
        parse_config(text + table("[[channel]]", name="a", kind="vibration", input=4))
