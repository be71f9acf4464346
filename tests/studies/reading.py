"""CPU time to replay three currents at 10 kHz from each kind of file."""

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource

RATE_HZ = 10_000
DURATION_S = 60


def write_files(folder):
    rows = np.arange(RATE_HZ * DURATION_S)
    currents = np.random.default_rng(0).uniform(-1, 1, (len(rows), 3))
    soundfile.write(folder / "pcm16.wav", currents, RATE_HZ, "PCM_16")
    np.savetxt(folder / "plain.csv", np.c_[rows / RATE_HZ, currents], "%.4f", ",")
    text = (folder / "plain.csv").read_text()
    (folder / "decimal_comma.csv").write_text(text.replace(",", ";").replace(".", ","))
    stamps = np.datetime64("2024-01-01") + (rows * 1e6 / RATE_HZ).astype("m8[us]")
    lines = zip(stamps.astype(str), text.splitlines(keepends=True), strict=True)
    (folder / "stamped.csv").write_text("".join(s + line[line.index(",") :] for s, line in lines))


def main():
    inputs = [Input(name=f"i{n}", kind="current", input=n) for n in (1, 2, 3)]
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            source = RecordingSource(path, inputs)
            start = time.process_time()
            assert source.open() == RATE_HZ
            opened = time.process_time()
            count = sum(block.samples.shape[1] for block in iter(source.read, None))
            per_s = (time.process_time() - opened) / DURATION_S
            assert count == RATE_HZ * DURATION_S
            print(
                f"{path.name}: {opened - start:.2f} s to open, then {1e3 * per_s:.2f} ms a second"
            )


if __name__ == "__main__":
    main()
