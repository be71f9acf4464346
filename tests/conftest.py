import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"
COMMAND = str(Path(sys.executable).with_name("statorwatch"))


def pytest_configure():
    """Where Python keeps no bytecode by itself, each of several hundred commands would compile."""
    for package in ("edge", "drivers", "sim"):
        compileall.compile_dir(CHECKOUT / package, quiet=2)


def absent(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must have it")
    pytest.skip(f"{what} is missing")


@pytest.fixture(scope="session")
def shared():
    """The folder of measured recordings and instrument files beside the checkout."""
    return SHARED if SHARED.is_dir() else absent("../shared")


@pytest.fixture(scope="session")
def program():
    """program("mbpoll") is the path of a system program."""
    path = os.environ["PATH"] + ":/usr/sbin"
    return lambda name: shutil.which(name, path=path) or absent(name)


@pytest.fixture(scope="session")
def command():
    """The path of the installed command, for tests that start it themselves."""
    return COMMAND


@pytest.fixture(scope="session")
def statorwatch():
    """Runs the installed command, checks its exit status, and returns the finished process."""

    def run(*arguments, status=0, **options):
        options.setdefault("timeout", 300)
        done = subprocess.run(
            [COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
        )
        assert "Traceback" not in done.stderr and "unexpectedly" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def do(statorwatch, tmp_path):
    """Runs a command on the site.toml in the test's folder."""
    return lambda name, *more, **options: statorwatch(
        name, "-c", tmp_path / "site.toml", *more, **options
    )
