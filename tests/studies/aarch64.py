"""Runs the demo and the signal tests on aarch64 wheels, on an emulated Pi 4 processor.

sudo python -m tests.studies.aarch64 FOLDER [PYTEST ARGUMENT]...

It needs Debian's debootstrap and qemu-user-static. FOLDER keeps the downloads. Emulation shows
whether the results are right, and nothing of speed. Tests that start a command cannot run.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def run(*arguments, **options):
    return subprocess.run(list(map(str, arguments)), check=True, **options)


def prepare(root):
    """Debian 12's Python for arm64, unpacked only, with this checkout and its wheels."""
    if not root.exists():
        wanted = ("--arch=arm64", "--variant=minbase", "--include=python3,libstdc++6")
        run("debootstrap", "--download-only", *wanted, "bookworm", root, stdout=subprocess.DEVNULL)
        for package in root.glob("var/cache/apt/archives/*.deb"):
            run("dpkg-deb", "-x", package, root)
    platforms = [f"--platform=manylinux{v}_aarch64" for v in ("2014", "_2_26", "_2_27", "_2_28")]
    target = (
        *platforms,
        "--python-version=3.11",
        "--only-binary=:all:",
        "--target",
        root / "wheels",
    )
    # Pure Python, but published only as source, which pip will not build for another platform.
    run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "daqhats", "-w", root / "built")
    wanted = ("--find-links", root / "built", f"{CHECKOUT}[all]", "pytest", "hypothesis")
    run(sys.executable, "-m", "pip", "install", "-q", "--upgrade", "--no-compile", *target, *wanted)


def demo(*python, **options):
    with tempfile.TemporaryDirectory() as folder:
        command = ("-c", "from edge.cli import main; main()", "demo", "--directory", folder)
        said = run(*python, *command, stdout=subprocess.PIPE, text=True, **options).stdout
        return said.replace(folder, "FOLDER")


if __name__ == "__main__":
    root = Path(sys.argv[1]).resolve() / "arm64"
    prepare(root)
    python = ("qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3.11")
    env = {"PYTHONHOME": f"{root}/usr", "PYTHONPATH": f"{root}/wheels", "PATH": os.environ["PATH"]}
    env |= {"OPENBLAS_NUM_THREADS": "1", "LANG": "C.UTF-8"}
    versions = "import numpy, platform; print(platform.machine(), 'numpy', numpy.__version__)"
    run(*python, "-c", versions, env=env)
    emulated = demo(*python, env=env, cwd=root)
    print(f"On aarch64:\n{emulated}\nOn this computer:\n{demo(sys.executable, cwd=CHECKOUT)}")
    assert "outer race" in emulated
    sys.stdout.flush()
    tests = sys.argv[2:] or ["tests/edge/dsp", "--ignore=tests/edge/dsp/test_speed_measured.py"]
    run(*python, "-m", "pytest", "-q", *tests, env=env, cwd=CHECKOUT)
