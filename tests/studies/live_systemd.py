"""Installs and runs the service under a real systemd, in Debian 12 under user-mode Linux.

sudo python -m tests.studies.live_systemd FOLDER

It needs Python 3.11, and Debian's debootstrap, user-mode-linux, e2fsprogs and gcc. FOLDER keeps
the downloads. The guest has no network. Its serial ports lead to an emulated ADC, which shows a
winding fault, and to an emulated relay board. The steps are in tests/support/systemd_guest.py.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.support.acquisition import config_text, table
from tests.support.daqhat import HatStandIn
from tests.support.relay_boards import Lcus
from tests.support.serial_adc import LinesBoard, three_phase

CHECKOUT = Path(__file__).resolve().parents[2]
RELEASES = {"old": "9071e4b", "new": "HEAD"}
RATE_HZ = 500
ALARM, RUNNING = 1, 2
GUEST_UNIT = """
[Service]
Type=idle
ExecStart=/usr/bin/python3 -u /study/systemd_guest.py
ExecStopPost=/bin/systemctl --no-block poweroff
StandardOutput=file:/dev/console
StandardError=inherit
"""


def run(*arguments, **options):
    return subprocess.run(list(map(str, arguments)), check=True, **options)


def site(**source):
    text = config_text(each={"scale": 50}, **source)
    for channel, when in ((ALARM, "warning"), (RUNNING, "running")):
        keys = {"type": "lcus", "port": "/dev/ttyS1", "channel": channel, "when": when}
        text += table("[[relay]]", name=when, **keys)
    return text


def build_image(folder):
    root = folder / "debian"
    if not root.exists():
        packages = "--include=systemd,systemd-sysv,udev,dbus,python3-venv,kmod"
        run("debootstrap", "--variant=minbase", packages, "bookworm", root)
    study = root / "study"
    for name, commit in RELEASES.items():
        shutil.rmtree(study / name, ignore_errors=True)
        (study / name).mkdir(parents=True)
        archive = run("git", "-C", CHECKOUT, "archive", commit, stdout=subprocess.PIPE).stdout
        run("tar", "-x", "-C", study / name, input=archive)
        wheels = ("-w", study / name / "wheels", f"{study / name}[all]")
        run(sys.executable, "-m", "pip", "wheel", "--quiet", *wheels)
    serial = {"type": "serial", "protocol": "lines", "port": "/dev/ttyS0", "native_usb": True}
    (study / "serial.toml").write_text(site(sample_rate_hz=RATE_HZ, **serial))
    (study / "hat.toml").write_text(site(sample_rate_hz=2000, type="daqhat"))
    library = Path(HatStandIn(study).env["LD_LIBRARY_PATH"], "libdaqhats.so.1")
    shutil.copy(library, root / "usr/lib")
    shutil.copy(CHECKOUT / "tests/support/systemd_guest.py", study)
    (root / "etc/systemd/system/study.service").write_text(GUEST_UNIT)
    (image := folder / "debian.img").unlink(missing_ok=True)
    run("mke2fs", "-q", "-t", "ext4", "-d", root, image, "3G")
    return image


def shorted(number, times_s, sound=three_phase()):  # noqa: B008
    return sound(number, times_s) + 0.15 * np.cos(2 * np.pi * (50 * times_s + number / 3 + 0.2))


def boot(folder, image):
    for port in ("adc", "lcus"):
        (folder / port).unlink(missing_ok=True)
    with LinesBoard(folder / "adc", RATE_HZ, shorted) as adc, Lcus(folder / "lcus") as board:
        arguments = ["linux.uml", f"ubd0={image}", "root=/dev/ubda", "rw", "mem=1500M", "quiet"]
        arguments += [f"uml_dir={folder}", "con=null", "con0=null,fd:1", "ssl=null"]
        arguments += [f"ssl{n}=tty:{os.path.realpath(d.port)}" for n, d in enumerate((adc, board))]
        arguments += ["systemd.wants=study.service", "systemd.mask=getty.target"]
        arguments += ["systemd.show_status=0"]
        passed, options = False, {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        with subprocess.Popen(arguments, text=True, start_new_session=True, **options) as guest:
            try:
                for line in filter(None, map(str.strip, guest.stdout)):
                    if line.startswith("step:"):
                        line += (
                            f" [alarm {board.switches(ALARM)}, running {board.switches(RUNNING)}]"
                        )
                    print(line, flush=True)
                    passed |= line == "all steps passed"
            finally:
                os.killpg(guest.pid, signal.SIGKILL)
    assert passed
    assert board.switches(ALARM) == [True], "the alarm relay must close once, and never pulse"
    # One drop for each end: kill, watchdog, upgrade, kill, watchdog, new config, stop.
    assert board.switches(RUNNING) == [True, False] * 7


if __name__ == "__main__":
    (work := Path(sys.argv[1]).resolve()).mkdir(exist_ok=True)
    boot(work, build_image(work))
