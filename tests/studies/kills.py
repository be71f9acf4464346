"""SIGKILLs at random moments, while the service raises one alarm after another.

A quarter fall as it opens the log, a quarter as its relay closes, and half among its writes.
Each service is forked from a process that has its modules loaded, to save the start-up.

python -m tests.studies.kills [--kills 100] [--seed 1]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.forked import Forked
from tests.support.kills import kill_repeatedly


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    command = Path(sys.executable).with_name("statorwatch")
    with tempfile.TemporaryDirectory() as folder:
        alarms = kill_repeatedly(command, Path(folder), arguments.kills, arguments.seed, Forked)
    print(f"{arguments.kills} kills; {len(alarms)} alarms raised")
    print("After every kill the log was sound, and held each alarm that had been announced.")


if __name__ == "__main__":
    main()
