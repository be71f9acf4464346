import compileall
import gc
import os
import shutil
import subprocess
import sys
from multiprocessing import forkserver
from pathlib import Path

import pytest
from hypothesis import settings

from drivers.allocator import reuse_freed_memory
from tests.support import forked

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"
COMMAND = str(Path(sys.executable).with_name("statorwatch"))
_ENVIRONMENT = {}  # as the forks have it
_STARTED = set()  # the uses of the installed command so far


def pytest_configure():
    """Where Python keeps no bytecode by itself, each of several hundred commands would compile."""
    for package in ("edge", "drivers", "sim"):
        compileall.compile_dir(CHECKOUT / package, quiet=2)


def pytest_collection_finish():
    """All that is loaded by now stays, so the garbage collector need not search it again."""
    gc.freeze()
    reuse_freed_memory()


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


def _may_fork(line, options):
    """Starting Python takes most of a short command's time. The tests of releases and of systemd
    always pay that, as does any that sets the process up in a way of its own. Those of the commands
    pay it the first time that a file gives some set of flags.
    """
    test = os.environ["PYTEST_CURRENT_TEST"]
    plain = not options and dict(os.environ) == _ENVIRONMENT | {"PYTEST_CURRENT_TEST": test}
    use = test.partition("::")[0], *line[1:2], *(word for word in line if word.startswith("--"))
    new = test.startswith("tests/edge/cli/") and use not in _STARTED
    _STARTED.add(use)
    return plain and not new and not test.startswith(("tests/releases/", "tests/systemd/"))


@pytest.fixture(scope="session", autouse=True)
def _environment():
    _ENVIRONMENT.update(os.environ)
    forkserver.ensure_running()


@pytest.fixture(scope="session")
def statorwatch():
    """Runs the command, checks its exit status, and returns the finished process."""

    def run(*arguments, status=0, timeout=300, **options):
        line = [COMMAND, *map(str, arguments)]
        if _may_fork(line, options):
            done = forked.run(line, timeout)
        else:
            done = subprocess.run(line, capture_output=True, text=True, timeout=timeout, **options)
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
