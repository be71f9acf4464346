from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.life import Life
from tests.support.mishaps import Mishaps


def test_a_standing_fault_is_never_healthy_and_a_repaired_part_raises_nothing():
    quick = settings(
        max_examples=5,
        stateful_step_count=7,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Life, settings=quick)


def test_a_gross_fault_switches_an_alarm_relay_or_drops_the_system_relay():
    quick = settings(
        max_examples=8,
        stateful_step_count=3,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Mishaps, settings=quick)
