"""Faults that learning, or closing an alarm, might turn into the normal state."""

import json
import re

import pytest

from tests.releases.offer import command as cli
from tests.support.service import BEARING, running, site
from tests.support.waiting import until

CHANNELS = "".join(
    f'[[channel]]\nname = "c{n}"\nkind = "{kind}"\ninput = {n}\n'
    for n, kind in enumerate(["current"] * 3 + ["voltage"] * 3, 1)
)
DOUBLY_FED = 'generator = "doubly-fed"\npole_pairs = 2\ngrid_hz = 50\nspeed_rpm = [1050, 1800]\n'
CAGE = 'generator = "induction"\npole_pairs = 2\ngrid_hz = 50\nspeed_rpm = [1500, 1515]\n'
QUICK = "[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"


@pytest.fixture
def do(statorwatch, tmp_path):
    """Runs and verdicts go through the installed command; the steps between, more quickly."""

    def do(name, *more):
        line = name, "-c", tmp_path / "site.toml", *more
        return statorwatch(*line).stdout if name in ("run", "analyze", "ack") else cli(*line)

    return do


@pytest.fixture
def physical(tmp_path):
    def write(source, machine=DOUBLY_FED):
        (tmp_path / "site.toml").write_text(
            f'[turbine]\nname = "WT07"\nrated_current_a = 100\n{machine}{CHANNELS}'
            f'[source]\ntype = "simulator"\nmodel = "physical"\nsample_rate_hz = 500\n{source}'
        )

    return write


def short(turns, more=""):
    return f'[[source.fault]]\nfault = "stator_winding"\nturns = {turns}\n{more}'


def winding(result):
    return next(row for row in result["subjects"] if row["fault"] == "stator_winding")


def alarms(do):
    return [(alarm["fault"], alarm["state"]) for alarm in json.loads(do("alarms", "--json"))]


def test_a_short_from_before_the_monitor_leaves_the_winding_unproved(
    do, physical, command, tmp_path
):
    def analysed(source):
        physical(source)
        do("simulate", "-o", tmp_path / "a.wav", "--duration", 20, "--force")
        return json.loads(do("analyze", tmp_path / "a.wav", "--json"))

    reason = winding(analysed(short(0.02)))["reason"]
    percent = int(re.match(r"unproved: .* (\d+) % of a phase's turns", reason)[1])
    assert percent <= 12 and winding(analysed(short(percent / 100)))["state"] == "fault"

    physical("hold_load = 0.7\n" + short(0.015))  # a larger one is too near its limit to learn
    do("run", "--fast", "--duration", 470)
    with running(command, tmp_path / "site.toml", "--fast"):
        until(lambda: json.loads(do("status", "--json"))["time_s"] > 30)
        assert "stator winding: unproved" in do("status")
        status = json.loads(do("status", "--json"))
    learned = {b["name"] for b in status["baselines"]["baselines"] if b["points_ready"]}
    assert "winding_supply" in learned and "unproved" in winding(status)["reason"]

    do("repaired", "stator", "--note", "rewound")
    analysed("")
    do("learn", tmp_path / "a.wav")
    assert not winding(json.loads(do("analyze", tmp_path / "a.wav", "--json")))["reason"]


def test_a_short_that_grows_as_the_wind_rises_is_not_learned(do, physical, tmp_path):
    calm = "flow_m_s = 7\nturbulence = 0.03\n"
    physical(calm)
    do("simulate", "-o", tmp_path / "a.wav", "--duration", 120)
    do("learn", tmp_path / "a.wav")
    rising = [[720 * step, 7 + 0.4 * step] for step in (1, 2)]
    physical(f"{calm}flow_changes = {rising}\n" + short(0.02, "growth_s = 7200\n"))
    do("run", "--fast", "--duration", 2000)  # to 0.56 %; with learning off it is named at 0.51 %
    assert alarms(do) == [("stator_winding", "active")]


def test_eccentricity_that_grows_with_the_load_on_the_first_day_is_not_learned(do, physical):
    rising = [[150 * step, 5 + 0.6 * step] for step in range(1, 10)]
    growing = '[[source.fault]]\nfault = "eccentricity"\nsize = 0.02\nonset_s = 150\n'
    wind = f"flow_m_s = 5\nturbulence = 0.02\ngusts_per_hour = 0\nflow_changes = {rising}\n"
    physical(f"{wind}{growing}growth_s = 1350\n{QUICK}", CAGE)
    do("run", "--fast", "--duration", 1500)
    status = json.loads(do("status", "--json"))
    assert [one["fault"] for one in status["suspicions"] + status["alarms"]] == ["eccentricity"]


@pytest.mark.parametrize("while_running", [False, True])
def test_a_closed_short_comes_back_unless_it_was_repaired(
    do, physical, command, tmp_path, while_running
):
    physical("hold_load = 0.7\n" + short(0.01, "onset_s = 60\n"))
    do("run", "--fast", "--duration", 80)
    physical("hold_load = 0.7\n" + short(0.01))
    if while_running:
        with running(command, tmp_path / "site.toml", "--fast"):
            do("ack", 1, "--close", "--note", "looks fine")
            until(lambda: len(alarms(do)) == 2)
        *_, closed, raised = json.loads(do("export", "events", "--json"))
        assert raised["kind"] == "raised" and raised["clock_s"] - closed["clock_s"] < 20
    else:
        do("ack", 1, "--close", "--note", "looks fine")
        do("run", "--fast", "--duration", 20)
    assert alarms(do) == [("stator_winding", "closed"), ("stator_winding", "active")]
    do("repaired", "stator", "--note", "rewound")
    do("run", "--fast", "--duration", 30)
    assert alarms(do) == [("stator_winding", "closed")] * 2


@pytest.mark.parametrize(
    ("fault", "size", "wait_s"), [("bearing_outer", 0.005, 120), ("stator_winding", 0.03, 0)]
)
def test_what_the_currents_showed_only_by_its_arrival_comes_back_while_it_is_there(
    do, tmp_path, fault, size, wait_s
):
    def run(onset_s, seconds):
        damage = f'[[source.fault]]\nfault = "{fault}"\nsize = {size}\nonset_s = {onset_s}\n'
        site(tmp_path, f"hold_rpm = 600\n{damage}{BEARING}")
        do("run", "--fast", "--duration", seconds + wait_s)
        return [state for _, state in alarms(do)]

    assert run(50, 100) == ["active"]
    do("ack", 1, "--close", "--note", "looks fine")
    assert run(0, 60) == ["closed", "active"]
    do("ack", 2, "--close", "--note", "it has gone")
    assert run(1000, 60) == ["closed", "closed"]


def test_an_open_switch_that_has_gone_recovers_though_it_changed_the_current(do, tmp_path):
    passing = '[[source.fault]]\nfault = "converter"\nonset_s = 10\nend_s = 40\n'
    site(tmp_path, "hold_rpm = 600\nhold_load = 0.7\n" + passing)
    do("run", "--fast", "--duration", 700)
    assert alarms(do) == [("converter", "recovered")]
