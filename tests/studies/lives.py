"""Many more random lives than the test suite has time for.

python -m tests.studies.lives life|mishaps [HISTORIES [SEED]]
"""

import logging
import sys
from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.life import Life
from tests.support.mishaps import Mishaps

tally = Counter()


class CountedLife(Life):
    def teardown(self):
        tally.update(histories=1, runs=self.runs)
        super().teardown()


class CountedMishaps(Mishaps):
    def teardown(self):
        tally.update(self.outcomes, histories=bool(self.runs), runs=self.runs)
        super().teardown()


if __name__ == "__main__":
    logging.disable()
    machine, steps = {"life": (CountedLife, 15), "mishaps": (CountedMishaps, 5)}[sys.argv[1]]
    histories, number = [*map(int, sys.argv[2:]), *(100, 1)[len(sys.argv) - 2 :]]
    options = settings(
        max_examples=histories,
        stateful_step_count=steps,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(machine), settings=options)
    print(f"The rules held: {dict(tally)}")
