"""Breaks one promise at a time in a copy of the source; a release test must then fail."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
# The test that must notice, and the change: a file, its text, and what that becomes.
BREAKS = [
    ("python_name", "edge/service/loop.py", "fast", "quickly"),
    ("flags", "edge/cli/alarms.py", '"--open"', '"--only-open"'),
    ("field_column", "edge/cli/analyze.py", '"duration_s"', '"length_s"'),
    ("field_column", "edge/scada/registers.py", "FAULT_OPEN = 20", "FAULT_OPEN = 21"),
    ("field_column", "edge/scada/messages.py", "VERSION = 1", "VERSION = 2"),
    ("field_column", "edge/scada/metrics.py", '"speed_rpm", "The', '"rpm", "The'),
    ("presets", "edge/config/schema.py", "24.0", "48.0"),
    ("open_whole", "edge/store/captures.py", "VERSION = 1", "VERSION = 0"),
    ("open_whole", "edge/store/spare.py", "VERSION = 1", "VERSION = 2"),
    ("carries_on", "edge/store/schema.py", "CREATE TABLE repairs", "CREATE TABLE notes"),
    ("evidence", "edge/service/judge.py", "1,  # part of", "2,  # part of"),
    ("open_alarms", "edge/service/fingerprint.py", "[:16]", "[:15]"),
    ("copies", "edge/store/baseline_summary.py", '"copies"', '"spares"'),
    ("baselines and li-", "edge/store/baseline_file.py", "range(1, VERSION", "range(2, VERSION"),
    ("baselines and li-", "edge/store/baseline_summary.py", "VERSION = 1", "VERSION = 2"),
]


def is_noticed(test, name, old, new):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(
            shutil.copytree(CHECKOUT, f"{folder}/copy", ignore=shutil.ignore_patterns(".*"))
        )
        text = (copy / name).read_text()
        assert old in text, (name, old)
        (copy / name).write_text(text.replace(old, new))
        line = [sys.executable, "-m", "pytest", "tests/releases", "-k", test]
        path = {"PYTHONPATH": str(copy)}
        done = subprocess.run(line, cwd=copy, env=os.environ | path, capture_output=True)
        return done.returncode in (1, 2)  # a test failed, or the tests could not even be loaded


if __name__ == "__main__":
    for change in BREAKS:
        print("noticed" if is_noticed(*change) else "MISSED ", *change, sep="  ", flush=True)
