import pytest

from edge.config.turbine import Bearing, Gear, Orders, Turbine, describe
from edge.machine import GENERATOR, BearingOrders


def test_the_papers_bearing_at_10_hz():
    hz = {k: 10 * v for k, v in BearingOrders.from_geometry(8, 8, 33).by_fault().items()}
    assert hz["bearing_inner"] == pytest.approx(49.70, abs=0.005)
    assert hz["bearing_outer"] == pytest.approx(30.30, abs=0.005)
    assert hz["bearing_cage"] == pytest.approx(3.79, abs=0.005)
    assert hz["bearing_roller"] == pytest.approx(2 * 19.41, abs=0.01)  # not the misprinted 2.28


def test_the_6330_bearing():
    orders = BearingOrders.from_geometry(9, 0.2022 * 235, 235)
    assert (orders.inner, orders.outer) == pytest.approx((5.41, 3.59), abs=0.005)
    assert orders.ball_spin == pytest.approx(2.37, abs=0.005)
    assert orders.cage == pytest.approx(0.399, abs=0.0005)


def test_a_thrust_bearing_has_equal_race_orders():
    orders = BearingOrders.from_geometry(12, 10, 60, 90)
    assert (orders.outer, orders.inner, orders.cage) == pytest.approx((6, 6, 0.5))


def test_a_missing_cage_order_follows_from_the_races():
    bearing = Bearing(name="b", orders=Orders(outer=3.59, inner=5.41, ball_spin=2.37))
    assert bearing.fault_orders().cage == pytest.approx(0.399, abs=0.0005)


def test_gear_stages_give_every_shaft_its_speed():
    planetary = Gear(
        name="low", type="planetary", sun_teeth=21, planet_teeth=39, ring_teeth=99, planets=3
    )
    parallel = Gear(name="high", input_teeth=88, output_teeth=22)
    bearing = Bearing(name="b", shaft="low", rollers=8, roller_diameter_mm=8, pitch_diameter_mm=33)
    machine = describe(Turbine(name="t", speed_rpm=1500), [], [bearing], [planetary, parallel])
    assert machine.gear_ratio == pytest.approx((1 + 99 / 21) * 4)
    assert machine.bearings[0].shaft.ratio == pytest.approx(1 / 4)
    low, high = machine.gears
    assert (low.input, low.mesh_order) == (machine.rotor, 99)
    # The sun meets the ring's mesh rate when seen from the carrier.
    assert low.tooth_orders["sun"] == pytest.approx(3 * (planetary.step_up - 1))
    assert high.output == GENERATOR
    assert high.mesh_order * high.input.ratio == pytest.approx(22)
