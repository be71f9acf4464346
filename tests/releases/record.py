"""Pins a release: `python -m tests.releases.record COMMIT`, then commit the new folder.

That commit's own code writes everything, so this and the modules that it imports use only names
that the commit has.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]


def record(commit):
    paths = ["edge", "drivers", "sim", "docs/python.md"]
    archive = subprocess.check_output(["git", "archive", commit, *paths], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as source:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        code = f"from tests.releases.record import write; write({commit!r})"
        path = {"PYTHONPATH": f"{source}:{CHECKOUT}"}
        subprocess.run([sys.executable, "-c", code], cwd=source, env=os.environ | path, check=True)


def write(commit):
    import edge
    from edge.config.presets import PRESETS, preset_text
    from tests.releases import offer, open_alarms, sites

    assert Path(edge.__file__).is_relative_to(Path.cwd()), "this is not the release's code"
    folder = HERE / commit
    (folder / "presets").mkdir(parents=True)
    for name in PRESETS:
        (folder / "presets" / f"{name}.toml").write_text(preset_text(name), encoding="utf-8")
    listings = {
        "python": offer.python_names(Path("docs/python.md").read_text()),
        "commands": offer.commands(),
        "outputs": offer.outputs(Path.cwd() / "scratch"),
        "presets": {name: offer.meaning(folder / "presets" / f"{name}.toml") for name in PRESETS},
        "log": sites.write_log(folder / "logged"),
        "alarms": open_alarms.write(folder),
        "baselines": sites.write_baselines(folder),
    }
    for scratch in folder.rglob("*.db-shm"):
        scratch.unlink()
    for name, listing in listings.items():
        rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(listing.items()))
        (folder / f"{name}.json").write_text(f"{{\n{rows}\n}}\n")


if __name__ == "__main__":
    record(sys.argv[1])
