from dataclasses import replace

import numpy as np
import pytest

from edge.catalogue import Catalogue, Running, electrical
from edge.machine import GENERATOR
from tests.support.simulated import DOUBLY_FED, INDUCTION, MA, PAPER

CURRENT = Catalogue.of(DOUBLY_FED, "current")


def at(rpm, error=0.0):
    return Running(rpm / 60, rpm / 60, error)


def test_the_comb_lies_where_it_was_measured():
    # At 1350 rpm the rig's space vector has lines at -220, -490, -760, +320 and +590 Hz.
    assert CURRENT.only("comb").hertz(at(1350))[:3, 0] == pytest.approx([270, 540, 810])


def test_dead_time_lines_are_as_wide_as_the_speed_is_uncertain():
    first, second = CURRENT.only("dead time").hertz(at(1470, error=0.001))[:2]
    assert first == pytest.approx([6 - 0.294, 6 + 0.294])
    assert second == pytest.approx(2 * first)


def test_slip_passes_through_zero_at_synchronous_speed():
    assert CURRENT.only("slip").hertz(Running(24.0, 25.5))[1] == pytest.approx([0, 4])


def test_a_shaft_keeps_its_order_however_the_speed_moves():
    middle = DOUBLY_FED.gears[1].input
    shafts = CURRENT.only("shaft").where(lambda line: line.part == middle.name)
    assert shafts.orders(middle, Running(18, 30)) == pytest.approx(
        np.repeat(np.arange(1, 7), 2).reshape(-1, 2)
    )


@pytest.mark.parametrize(
    ("order", "name"),
    [
        (DOUBLY_FED.rotor.ratio, "the rotor shaft's speed"),
        (23 - 23 / 97, "the mesh frequency less the wheel's tooth rate"),
        (18 * (50 - 2 * 24.2) / 24.2, "18 × slip"),
        (3.59 * 1.02, "bearing_outer"),
    ],
)
def test_a_line_is_explained_by_name(order, name):
    assert [line.name for line in CURRENT.explain(order, GENERATOR, at(1452), 1e-4)] == [name]


def test_either_mains_may_hum_where_none_is_stated():
    hum = Catalogue.of(MA, "vibration").only("mains").hertz(at(1700))[:, 0]
    assert {100, 120} <= set(hum)
    ripple = Catalogue.of(PAPER, "current").only("mains").hertz(at(420))[:, 0]
    assert set(ripple) == {100, 300, 120, 360}


def test_a_slow_winding_slips_against_its_own_synchronous_speed():
    bands = (1000, 1012), (1500, 1517)
    machine = replace(INDUCTION, speed_rpm=(1000, 1517), speed_bands_rpm=bands)
    slip = Catalogue.of(machine, "current").only("slip")
    for rpm in (1010, 1515):
        assert slip.hertz(at(rpm))[1] == pytest.approx([1, 1])


def test_an_empty_choice_explains_nothing():
    assert Catalogue.of(PAPER, "current").only("mesh").explain(3.0, GENERATOR, at(600), 9.0) == []


def test_at_a_stated_speed_the_load_places_a_cages_twice_slip_line():
    # 1 % of slip at full load is 1 Hz, whatever speed is stated.
    slip = electrical(replace(INDUCTION, speed_rpm=(1500, 1515))).only("slip")
    ranges_hz = [slip.hertz(at(1507)._replace(load=load))[0] for load in (1.0, 0.4)]
    assert np.array(ranges_hz) == pytest.approx(np.array([[0.65, 1.25], [0, 0.5]]))


def test_at_a_stated_speed_the_twice_slip_line_keeps_its_sidebands_on_the_unbalance():
    lines = electrical(replace(INDUCTION, speed_rpm=(1500, 1515)))
    [line] = lines.explain(99.0 / 25.1, GENERATOR, at(1506)._replace(load=1.0))
    assert line.name.endswith("2 × slip")
