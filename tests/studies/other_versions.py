"""Runs the tests in a new environment: on another Python, or with the oldest dependencies.

python -m tests.studies.other_versions --python python3.13 [PYTEST ARGUMENT]...
python -m tests.studies.other_versions --floors [PYTEST ARGUMENT]...
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def floors():
    """Each run-time dependency, pinned to the oldest version that pyproject.toml allows."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    extras = [v for k, v in project["optional-dependencies"].items() if k not in ("all", "dev")]
    stated = [one for group in (project["dependencies"], *extras) for one in group]
    return ["{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", one).groups()) for one in stated]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--floors", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the environment, to use it again")
    options, for_pytest = parser.parse_known_args()
    os.environ.pop("PYTHONPATH", None)  # or the checkout would stand in for what is installed
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        python = folder / "bin/python"
        if not python.exists():
            subprocess.run([options.python, "-m", "venv", folder], check=True)
        wanted = [f"{CHECKOUT}[all]", "aiosmtpd", "hypothesis", "pytest", "pytest-xdist"]
        wanted += floors() if options.floors else []
        install = ["install", "--quiet", "--no-compile", "--prefer-binary", *wanted]
        subprocess.run([python, "-m", "pip", *install], check=True)
        subprocess.run([python, "--version"])
        sys.exit(
            subprocess.run([python, "-m", "pytest", "-q", *for_pytest], cwd=CHECKOUT).returncode
        )
