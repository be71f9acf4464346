"""Three currents at 10 kS/s through `statorwatch run`, from an emulated DI-2108, in real time.

    python -m tests.studies.dataq_soak [--minutes 10] [--no-learning] [--folder DIR]

The emulator holds 1024 samples, and leaves no more unread than a USB serial port would, so a
stall of a tenth of a second loses samples. Put the folder on a real disk: writes to tmpfs are
not counted. The emulator is a Python thread, so on an overloaded computer it falls behind too,
which shows as fewer seconds sent than the run lasted. Linux only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import simulated
from tests.support.acquisition import config_text, table
from tests.support.serial_adc import Dataq, played
from tests.support.waiting import until

RATE_HZ = 10_000
AMPERES_PER_VOLT = 50
WARM_UP_S = 20
COMMAND = Path(sys.executable).with_name("statorwatch")


def healthy_volts(duration_s):
    machine = simulated.with_channels(simulated.PAPER, *simulated.THREE_CURRENTS)
    source = simulated.source(machine, duration_s, rate_hz=RATE_HZ, seed=1)
    source.open()
    blocks = [np.float32(block.samples / AMPERES_PER_VOLT) for block in iter(source.read, None)]
    return np.hstack(blocks)


def write_config(folder, learning):
    source = {"type": "serial", "port": "adc", "protocol": "dataq", "sample_rate_hz": RATE_HZ}
    text = config_text(each={"scale": AMPERES_PER_VOLT}, **source)
    text += table("[[bearing]]", name="main", rollers=8, roller_diameter_mm=8, pitch_diameter_mm=33)
    text += table("[storage]", directory="state") + table("[learning]", enabled=learning)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def spent(pid, device):
    """(signal seconds, CPU seconds, bytes sent to storage)"""
    process = Path("/proc", str(pid))
    ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
    io = dict(line.split(": ") for line in (process / "io").read_text().splitlines())
    cpu_s = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return np.array([device.scans / RATE_HZ, cpu_s, int(io["write_bytes"])])


def watch_writes(pid, device, state, duration_s):
    """Waits, and lists each second that wrote: (signal time, bytes, what in `state` changed)."""

    def look():
        changed = {path.name: path.lstat().st_mtime_ns for path in state.iterdir()}
        return spent(pid, device), changed

    writes, before, end = [], look(), time.monotonic() + duration_s
    while time.monotonic() < end:
        time.sleep(1)
        now = look()
        if stored := now[0][2] - before[0][2]:
            names = sorted(name for name, _ in now[1].items() - before[1].items())
            writes.append((now[0][0], stored, names))
        before = now
    return writes


def soak(folder, duration_s, learning):
    config = write_config(folder, learning)
    signal = played(healthy_volts(duration_s + WARM_UP_S + 120), RATE_HZ)
    with (
        Dataq(folder / "adc", signal=signal, tight=True) as device,
        subprocess.Popen([COMMAND, "run", "-c", config]) as service,
    ):
        try:
            until(lambda: device.scans)
            time.sleep(WARM_UP_S)
            before = spent(service.pid, device)
            writes = watch_writes(service.pid, device, folder / "state", duration_s)
            signal_s, cpu_s, _ = spent(service.pid, device) - before
            memory = Path("/proc", str(service.pid), "status").read_text().split("VmHWM:")[1]
        finally:
            service.terminate()
    asked = subprocess.run([COMMAND, "status", "-c", config, "--json"], capture_output=True)
    status = json.loads(asked.stdout)
    per_day = 86_400 / signal_s / 1e6
    print(f"signal measured over    {signal_s:.1f} s, after {WARM_UP_S} s of warming up")
    print(f"device, whole run       {device.overflows} overflows, {device.starts} start(s)")
    print(f"seconds sent            {device.scans / RATE_HZ:.2f}")
    print(f"seconds received        {status['time_s'] - status['gaps']['lost_s']:.2f}")
    print(f"gaps in the log         {status['gaps']['count']}")
    print(f"samples lost            {round(status['gaps']['lost_s'] * RATE_HZ)} a channel")
    print(f"alarms                  {len(status['alarms'])}")
    print(f"CPU                     {1000 * cpu_s / signal_s:.2f} ms a second of signal")
    print(f"peak memory             {int(memory.split()[0]) / 1000:.0f} MB")
    # Baselines and the routine capture come far less often than a soak lasts: see `writes`.
    logged = sum(size for _, size, names in writes if any(".db" in name for name in names))
    print(f"sent to the log         {logged * per_day:.1f} MB a day")
    for time_s, size, names in writes:
        print(f"  at {time_s:4.0f} s             {size / 1000:.0f} kB: {', '.join(names)}")
    print(f"load average            {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--folder", type=Path, help="where the state directory is made")
    parser.add_argument("--no-learning", action="store_true", help="as when all has been learned")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        soak(Path(folder), 60 * arguments.minutes, not arguments.no_learning)


if __name__ == "__main__":
    main()
