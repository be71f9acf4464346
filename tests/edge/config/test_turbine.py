import pytest

from drivers.errors import InputError
from edge.config.load import parse_config

TURBINE = '[turbine]\nname = "T"\ngenerator = "{}"\npole_pairs = 2\ngrid_hz = 50\nspeed_rpm = {}\n'
PLANETARY = """
[[gear]]
name = "low"
type = "planetary"
sun_teeth = 20
planet_teeth = 30
ring_teeth = 80
planets = 3
"""
ORDERS = "orders = { outer = 3.6, inner = 5.4, ball_spin = 2.4 }"


def site(*kinds, more="", generator="induction", speed_rpm=1510):
    """Each of `kinds` is a channel's kind, and on further lines its other keys."""
    text = TURBINE.format(generator, speed_rpm)
    for number, (kind, _, keys) in enumerate((k.partition("\n") for k in kinds), 1):
        text += f'[[channel]]\nname = "c{number}"\nkind = "{kind}"\ninput = {number}\n{keys}\n'
    return text + more


def bearing(keys, gears=""):
    return site("vibration", more=f'{gears}[[bearing]]\nname = "b"\n{keys}\n')


def machine(text):
    return parse_config(text).machine


CURRENTS, BETWEEN = ["current"] * 3, "voltage\nline_to_line = true"


def test_two_speeds_span_one_range_and_have_their_own_poles():
    config = parse_config(site("current", speed_rpm="[[1500, 1517], [1000, 1012]]"))
    assert config.machine.speed_rpm == config.turbine.speed_rpm == (1000, 1517)
    windings = [(winding.speed_rpm, winding.pole_pairs) for winding in config.machine.windings]
    assert windings == [((1000, 1012), 3), ((1500, 1517), 2)]
    assert config.machine.winding_at(16.9).pole_pairs == 3


@pytest.mark.parametrize(
    ("kinds", "generator", "speed_rpm", "speed_from"),
    [
        (["current", "speed"], "synchronous", [900, 1800], "current"),
        (["current", "speed"], "doubly-fed", [1050, 1950], "channel"),
        (["current"], "doubly-fed", 1350, "stated"),
        (["current", "vibration"], "induction", [[1000, 1012], [1500, 1517]], "stated"),
        (["current", "vibration"], "doubly-fed", [1050, 1950], "stator"),
        (["vibration"], "doubly-fed", [1050, 1950], "vibration"),
        (["vibration"], "induction", [[1000, 1012], [1500, 1517]], "vibration"),
        (["current"], "induction", [1500, 1650], None),
    ],
)
def test_where_speed_comes_from(kinds, generator, speed_rpm, speed_from):
    text = site(*kinds, more=PLANETARY, generator=generator, speed_rpm=speed_rpm)
    assert machine(text).speed_from == speed_from


def test_voltages_the_grids_bound_and_heard_gears_reach_the_machine():
    text = site(*CURRENTS, BETWEEN, BETWEEN, 'vibration\ngears = ["low"]', more=PLANETARY)
    described = machine(text.replace("grid_hz", "grid_unbalance_percent = 2\ngrid_hz"))
    assert [described.channels[row].line_to_line for row in described.rows("voltage")] == [True] * 2
    assert (described.grid_unbalance_percent, described.channels[-1].gears) == (2, ("low",))


def test_a_bearing_may_be_known_only_by_its_name():
    described = machine(bearing(""))
    assert (described.bearings, described.bare_bearings) == ((), ("b",))


def test_data_sheets_names_mean_the_same():
    sheet = bearing("orders = { BPFO = 3.6, bpfi = 5.4, bsf = 2.4, ftf = 0.4 }")
    assert machine(sheet).bearings == machine(bearing(ORDERS)).bearings


@pytest.mark.parametrize(
    ("keys", "turning", "cage", "ratio"),
    [
        ("", "inner", 0.4, 1),
        ('turning = "outer"', "outer", 0.6, 1),
        ('shaft = "low planet"', "outer", 0.6, 80 / 30 / 5),
        ('shaft = "low planet"\nturning = "inner"', "inner", 0.4, 80 / 30 / 5),
    ],
)
def test_the_cage_counts_against_the_ring_that_stands(keys, turning, cage, ratio):
    [described] = machine(bearing(f"{ORDERS}\n{keys}", PLANETARY)).bearings
    assert described.turning == turning
    assert (described.orders.cage, described.shaft.ratio) == pytest.approx((cage, ratio))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (site("current", speed_rpm=[[1000, 1012]]), "two ranges for two speeds"),
        (site("current", speed_rpm=[[1000, 1505], [1500, 1517]]), "overlap"),
        (site("current", speed_rpm=[[1012, 1000], [1500, 1517]]), "lower speed first"),
        (site("current", speed_rpm=[[1000, "x"], [1500, 1517]]), "one speed or two"),
        (site(*CURRENTS, "voltage", "voltage"), "too few voltages"),
        (site(*CURRENTS, "voltage", BETWEEN, BETWEEN), "on every voltage, or on none"),
        (site(*CURRENTS, *["voltage"] * 4), "three voltages at most"),
        (site("current", BETWEEN, BETWEEN), "three currents"),
        (site("current\nline_to_line = true"), 'belongs to kind = "voltage"'),
        (site('vibration\ngears = ["lwo"]', more=PLANETARY), 'no [[gear]] is named "lwo"'),
        (site("current").replace("grid_hz", "grid_unbalance_percent = 20\ngrid_hz"), "10"),
        (bearing(ORDERS.replace("{", "{ bpfo = 3.6,")), "one order under two names"),
        (bearing(f'{ORDERS}\nshaft = "low planet"'), 'shaft = "low planet" is unknown'),
        (bearing("rollers = 9"), "needs roller_diameter_mm and pitch_diameter_mm"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(InputError) as error:
        parse_config(text)
    assert words in str(error.value)
