"""Three currents at 10 kHz from each kind of file: CPU time, and memory at ten times the length."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from tests.support import tdms

RATE_HZ = 10_000
DURATION_S = 60
REPEATS = 7
INPUTS = [Input(name=f"i{n}", kind="current", input=n) for n in (1, 2, 3)]
# A child's own peak: getrusage would report its parent's.
PEAK = """
import re, sys
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
source = RecordingSource(sys.argv[1], [Input(name="i", kind="current", input=n) for n in (1, 2, 3)])
source.open()
count = sum(block.samples.shape[1] for block in iter(source.read, None))
print(count, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def currents(duration_s):
    return np.random.default_rng(0).uniform(-1, 1, (3, RATE_HZ * duration_s))


def write_tables(folder):
    rows, samples = np.arange(RATE_HZ * DURATION_S), currents(DURATION_S).T
    soundfile.write(folder / "pcm16.wav", samples, RATE_HZ, "PCM_16")
    np.savetxt(folder / "plain.csv", np.c_[rows / RATE_HZ, samples], "%.4f", ",")
    np.savetxt(folder / "exponents.csv", np.c_[rows / RATE_HZ, samples], "%.7e", ",")
    np.savetxt(folder / "all_digits.csv", np.c_[rows / RATE_HZ, samples], "%.18e", ",")
    np.savetxt(folder / "counts.csv", np.c_[rows / RATE_HZ, 2e3 * samples], "%.4f,%d,%d,%d")
    text = (folder / "plain.csv").read_text()
    (folder / "decimal_comma.csv").write_text(text.replace(",", ";").replace(".", ","))
    stamps = np.datetime64("2024-01-01") + (rows * 1e6 / RATE_HZ).astype("m8[us]")
    lines = zip(stamps.astype(str), text.splitlines(keepends=True), strict=True)
    (folder / "stamped.csv").write_text("".join(s + line[line.index(",") :] for s, line in lines))


def replay(path):
    source = RecordingSource(path, INPUTS)
    assert source.open() == RATE_HZ
    assert sum(block.samples.shape[1] for block in iter(source.read, None)) == RATE_HZ * DURATION_S


def cpu_s(job, *arguments, **options):
    start = time.process_time()
    job(*arguments, **options)
    return time.process_time() - start


def speed(folder):
    """From opening to the last block; the least of several turns, taken in step with numpy's."""
    write_tables(folder)
    for path in sorted(folder.iterdir()):
        plain = path.stem in ("plain", "exponents", "all_digits", "counts")
        ours, theirs = np.min(
            [
                (cpu_s(replay, path), cpu_s(np.loadtxt, path, delimiter=",") if plain else 0)
                for _ in range(REPEATS if plain else 1)
            ],
            axis=0,
        )
        ratio = f", {ours / theirs:.2f} times numpy.loadtxt" if plain else ""
        print(f"{path.name}: {1e3 * ours / DURATION_S:.2f} ms a second{ratio}")


def write_tdms(path, samples, segments):
    with TdmsWriter(path) as writer:
        for part in np.split(samples, segments, axis=1):
            timing = {"wf_increment": 1 / RATE_HZ}
            writer.write_segment(
                [ChannelObject("g", f"i{n}", x, timing) for n, x in enumerate(part)]
            )


WRITERS = {
    "TDMS, one segment": lambda path, x: write_tdms(path, x, 1),
    "TDMS, segments of 0.1 s": lambda path, x: write_tdms(path, x, 10 * x.shape[1] // RATE_HZ),
    "TDMS, one DAQmx segment": lambda path, x: path.write_bytes(tdms.segment(3e4 * x, "daqmx")),
    "MATLAB": lambda path, x: savemat(path, {"i": x.T, "fs": RATE_HZ}),
    "MATLAB, compressed": lambda path, x: savemat(
        path, {"i": x.T.astype("f4"), "fs": RATE_HZ}, do_compression=True
    ),
}


def memory(folder):
    for name, write in WRITERS.items():
        peaks_mb = []
        for duration_s in (DURATION_S, 10 * DURATION_S):
            write(folder / "a.mat", currents(duration_s))  # the content tells the format
            output = subprocess.check_output([sys.executable, "-c", PEAK, folder / "a.mat"])
            count, peak_kb = map(int, output.split())
            assert count == RATE_HZ * duration_s
            peaks_mb.append(peak_kb * 1024 / 1e6)
        print(f"{name}: {peaks_mb[0]:.1f} MB, and {peaks_mb[1]:.1f} MB at ten times the length")


def main():
    for study in (speed, memory):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                study(Path(folder))


if __name__ == "__main__":
    main()
