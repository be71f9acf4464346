from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.life import Life


def test_a_standing_fault_is_never_healthy_and_a_repaired_part_raises_nothing():
    quick = settings(
        max_examples=5,
        stateful_step_count=7,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Life, settings=quick)
