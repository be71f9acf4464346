"""The size and cost of a report from a made-up log of one year and 3,000 alarms.

With a path, it also writes the picture of the demo's report there:

    python -m tests.studies.report_cost docs/report.png
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.browser import browser
from tests.support.report import year_log
from tests.support.service import BEARING, site

COMMAND = str(Path(sys.executable).with_name("statorwatch"))


def measure(name, report, *arguments):
    process = subprocess.Popen([COMMAND, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    cpu_s, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3
    print(f"{name}: {report.stat().st_size / 1e3:.0f} kB, {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        demo, year = folder / "demo/report.html", folder / "year.html"
        measure("the whole demo", demo, "demo", "--directory", demo.parent)
        year_log(folder / "state", alarms=3000)
        measure("a year", year, "report", "-c", site(folder, BEARING), "-o", year)
        if sys.argv[1:]:
            with browser("chromium", folder / "profile") as chromium:
                chromium.open(demo, scale=1.25)
                end = "document.querySelector('figure').getBoundingClientRect().bottom + 16"
                Path(sys.argv[1]).write_bytes(chromium.picture(round(chromium.value(end))))


if __name__ == "__main__":
    main()
