"""Many more random lives than the test suite has time for.

python -m tests.studies.lives [HISTORIES [SEED]]
"""

import logging
import sys
from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.life import Life

tally = Counter()


class Counted(Life):
    def teardown(self):
        tally.update(histories=1, runs=self.runs)
        super().teardown()


if __name__ == "__main__":
    logging.disable()
    histories, number = [*map(int, sys.argv[1:]), *(100, 1)[len(sys.argv) - 1 :]]
    options = settings(
        max_examples=histories,
        stateful_step_count=15,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(Counted), settings=options)
    print(f"{tally['histories']} histories, {tally['runs']} runs of the service: both rules held")
