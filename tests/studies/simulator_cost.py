"""The simulator's own CPU time, which every other study pays on top of the monitor's."""

import time

from sim import Fault
from tests.support.simulated import DIRECT_DRIVE, DOUBLY_FED, MA, PAPER, PAPER_SIGNAL, source

DURATION_S = 600
RACES = [Fault("bearing_outer"), Fault("bearing_inner")]
CASES = {
    "One current at 2 kHz, with a bearing fault": (PAPER, PAPER_SIGNAL | {"faults": RACES[:1]}),
    "Three currents at 10 kHz": (DIRECT_DRIVE, {"rate_hz": 10_000}),
    "Doubly-fed and geared: three currents and pulses at 5 kHz": (DOUBLY_FED, {}),
    "Vibration at 25.6 kHz, with two faults": (MA, {"faults": RACES}),
}


def main():
    print("| Signal | CPU, ms a second |\n|---|---|")
    for name, (machine, options) in CASES.items():
        simulated = source(machine, DURATION_S, **options)
        simulated.open()
        started = time.process_time()
        while simulated.read():
            pass
        print(f"| {name} | {1000 * (time.process_time() - started) / DURATION_S:.2f} |")


if __name__ == "__main__":
    main()
