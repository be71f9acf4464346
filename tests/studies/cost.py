"""CPU, memory and start-up time of the installed command, beside two peers in the same run.

pip install --no-deps --target PEERS mcp-server-mcsa statorscope
PYTHONPATH=PEERS python -m tests.studies.cost

The peers are for this study only. `run` reads three currents at 10 kHz from a WAV file, with
baselines learned and every detector that the machine allows. Its cost is the difference between
a long run and a short one, which leaves out start-up, as the peers' figure leaves out imports.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile
from mcp_server_mcsa.analysis.preprocessing import preprocess_pipeline
from mcp_server_mcsa.analysis.spectral import compute_fft_spectrum
from statorscope import Motor, Recording, diagnose

from tests.conftest import COMMAND

RATE_HZ, SHORT_S, LONG_S, ROUNDS = 10_000, 120, 1200, 5
CURRENTS = "".join(f'[[channel]]\nname="i{n}"\nkind="current"\ninput={n}\n' for n in (1, 2, 3))
BEARING = '[[bearing]]\nname="b"\nrollers=8\nroller_diameter_mm=8\npitch_diameter_mm=33\n'
GRID_TIED = 'generator="doubly-fed"\npole_pairs=2\ngrid_hz=50\n'
MACHINES = {
    "synchronous": 'generator="synchronous"\npole_pairs=6\nspeed_rpm=[360,780]\n' + BEARING,
    "doubly-fed": GRID_TIED + "speed_rpm=1650\n" + BEARING,
    "doubly-fed, geared, with a speed channel": GRID_TIED
    + "speed_rpm=[1050,1800]\n"
    + BEARING
    + '[[gear]]\nname="low"\ntype="planetary"\nsun_teeth=19\nplanet_teeth=35\nring_teeth=89\n'
    + 'planets=3\n[[gear]]\nname="high"\ninput_teeth=97\noutput_teeth=23\n'
    + '[[channel]]\nname="tacho"\nkind="speed"\ninput=4\npulses_per_rev=4\n',
}
# A small parent, since a child's peak memory starts from that of the process that forked it.
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, use = os.wait4(subprocess.Popen(sys.argv[1:], stdout=-3, stderr=-3).pid, 0)
assert status == 0
print([use.ru_utime + use.ru_stime, use.ru_maxrss / 1024, time.perf_counter() - start])
"""


def measured(*arguments):
    """CPU seconds, peak MB and elapsed seconds of one command."""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", MEASURE, *map(str, arguments)])
    )


def mcsa(minute):
    for current in minute:
        compute_fft_spectrum(preprocess_pipeline(current, RATE_HZ), RATE_HZ)


def scope(minute):
    for current in minute:
        diagnose(Recording.from_array(current, fs=RATE_HZ), Motor(pole_pairs=2, line_hz=50))


def peer_ms(peer, minute):
    start_s = time.process_time()
    peer(minute)
    return (time.process_time() - start_s) / 60 * 1000


def study(name, folder):
    config, wav = folder / "site.toml", folder / "currents.wav"
    source = f'[source]\ntype="file"\npath="{wav.name}"\nsample_rate_hz={RATE_HZ}\n'
    config.write_text(f'{source}{CURRENTS}[turbine]\nname="t"\n{MACHINES[name]}')
    measured(COMMAND, "simulate", "-c", config, "--duration", LONG_S, "-o", wav)
    measured(COMMAND, "learn", "-c", config, wav)
    minute = soundfile.read(wav, 60 * RATE_HZ)[0].T[:3].copy()
    short, long, peers = [], [], []
    for _ in range(ROUNDS):  # interleaved, and the best of each, as other work only adds time
        short.append(measured(COMMAND, "run", "-c", config, "--fast", "--duration", SHORT_S))
        long.append(measured(COMMAND, "run", "-c", config, "--fast"))
        peers.append((peer_ms(mcsa, minute), peer_ms(scope, minute)))
    ours = (min(long)[0] - min(short)[0]) / (LONG_S - SHORT_S) * 1000
    first, second = map(min, zip(*peers, strict=True))
    print(
        f"| {name} | {ours:.2f} | {min(long)[0] / LONG_S * 1000:.2f} | {first:.2f} | "
        f"{second:.2f} | {ours / first:.2f} | {min(short)[1]:.1f}, {min(long)[1]:.1f} |",
        flush=True,
    )
    return config


if __name__ == "__main__":
    print("CPU in ms for each second of signal; peak memory in MB.\n")
    print("| Machine | run | With start-up | mcp-server-mcsa | statorscope | Ratio | Memory |")
    print("|---|---|---|---|---|---|---|")
    for machine in MACHINES:
        with tempfile.TemporaryDirectory() as scratch:
            site = study(machine, Path(scratch))
            status_s = min(measured(COMMAND, "status", "-c", site)[2] for _ in range(7))
    import_s = min(measured(sys.executable, "-c", "import scipy.signal")[2] for _ in range(7))
    print(f"\nstatus {status_s:.3f} s, scipy.signal {import_s:.3f} s: {status_s / import_s:.2f}")
