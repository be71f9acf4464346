"""Installs the committed project outside the checkout, and resolves it for a Raspberry Pi.

python -m tests.studies.packaging
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def run(folder, *arguments):
    done = subprocess.run(list(map(str, arguments)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def demo(folder, name, requirement):
    run(folder, sys.executable, "-m", "venv", name)
    run(folder, folder / name / "bin/pip", "install", requirement)
    start_s = time.perf_counter()
    assert "outer race" in run(folder, folder / name / "bin/statorwatch", "demo")
    print(f"{name}: the demo names its fault in {time.perf_counter() - start_s:.1f} s")


if __name__ == "__main__":
    os.environ.pop("PYTHONPATH", None)  # or the checkout would stand in for what is installed
    with tempfile.TemporaryDirectory() as scratch:
        folder, pip = Path(scratch), (sys.executable, "-m", "pip")
        run(folder, *pip, "wheel", "--no-deps", f"git+{CHECKOUT.as_uri()}")
        (wheel,) = folder.glob("*.whl")
        demo(folder, "wheel", wheel)
        demo(folder, "git", f"git+{CHECKOUT.as_uri()}")
        # Pure Python, but published only as source, which pip will not build for another platform.
        run(folder, *pip, "wheel", "--no-deps", "daqhats", "-w", "built")
        platforms = [
            f"--platform=manylinux{v}_aarch64" for v in ("2014", "_2_26", "_2_27", "_2_28")
        ]
        for python in ("3.11", "3.13"):
            target = (*platforms, f"--python-version={python}", "--only-binary=:all:")
            run(folder, *pip, "download", *target, "-f", "built", "-d", python, f"{wheel}[all]")
            print(
                f"aarch64, Python {python}: {len(list((folder / python).iterdir()))} wheels resolve"
            )
