"""What must hold of the verdict over a machine's life, through the installed command."""

import json

import pytest

from edge.config.load import load_config
from edge.service import Service
from edge.service.status import read_status
from tests.releases.offer import command as cli
from tests.support.service import BEARING, WINDING_FAULT, relay, running, site
from tests.support.waiting import until

STEADY = "hold_rpm = 600\n"
QUICK = "[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"
REAR = '[[bearing]]\nname = "rear"\norders = { outer = 6.42, inner = 8.58, ball_spin = 3.35 }\n'
SYSTEM = '[[relay]]\nname = "system"\ntype = "simulated"\nwhen = "system"\n'
WANDERING_GRID = """
[turbine]
name = "WT07"
generator = "doubly-fed"
pole_pairs = 2
grid_hz = 50
speed_rpm = 1650
rated_current_a = 100
[source]
type = "simulator"
model = "physical"
sample_rate_hz = 1000
hold_load = 0.7
grid_unbalance = 0.005
grid_unbalance_changes = [[80, 0.002, 90], [120, 0.004, 200], [160, 0.008, 300], [200, 0.005, 0]]
fault = [{ fault = "stator_winding", turns = 0.01, onset_s = 50 }]
""" + "".join(
    f'[[channel]]\nname = "c{n}"\nkind = "{kind}"\ninput = {n}\n'
    for n, kind in enumerate(["current"] * 3 + ["voltage"] * 3, 1)
)


def fault(name, size, component="", onset_s=0, more=""):
    keys = f'fault = "{name}"\ncomponent = "{component}"\nsize = {size}\nonset_s = {onset_s}\n'
    return f"[[source.fault]]\n{keys}{more}"


@pytest.fixture
def run(do, tmp_path):
    """Runs the site with `more` added to it, and gives the alarms."""

    def run(more, seconds, edit=("", "")):
        path = site(tmp_path, more)
        path.write_text(path.read_text().replace(*edit))
        do("run", "--fast", "--duration", seconds)
        return json.loads(do("alarms", "--json").stdout)

    return run


def states(alarms):
    return [(alarm["component"], alarm["state"]) for alarm in alarms]


def learned(do):
    baselines = json.loads(do("status", "--json").stdout)["baselines"]["baselines"]
    return {entry["name"] for entry in baselines if entry["points_ready"]}


@pytest.mark.parametrize("change", ["scale", "reset"])
def test_no_edit_or_reset_has_a_standing_fault_learned_as_normal(run, do, change):
    faulty = STEADY + fault("eccentricity", 0.05, onset_s=130) + QUICK
    assert states(run(faulty, 130 + 54 + 10 + 900)) == [("generator", "active")]
    do("ack", 1)
    if change == "reset":
        do("learn", "--reset")
    edit = ("input = 2\n", "input = 2\nscale = 1.02\n") if change == "scale" else ("", "")
    (alarm,) = run(faulty.replace("130", "0"), 900, edit)
    assert alarm["state"] == "acknowledged" and alarm["seen_by"]
    assert "eccentricity" not in learned(do) and "winding" in learned(do)


def test_a_short_whose_evidence_was_lost_does_not_recover(run, do, tmp_path):
    run(STEADY + fault("stator_winding", 0.03, onset_s=20), 30)
    (tmp_path / "state/statorwatch.db").unlink()
    (alarm,) = run(STEADY + fault("stator_winding", 0.03), 700)
    assert alarm["state"] == "active" and "cannot end by itself" in do("alarms").stdout


def test_a_fault_that_truly_goes_still_recovers(run):
    passing = fault("stator_winding", 0.03, onset_s=20, more="end_s = 40\n")
    assert states(run(STEADY + passing, 700)) == [("stator", "recovered")]


def test_a_small_short_on_a_wandering_grid_stays(do, tmp_path):
    (tmp_path / "site.toml").write_text(WANDERING_GRID)
    do("run", "--fast", "--duration", 850)
    events = json.loads(do("export", "events", "--json").stdout)
    assert events[0]["fault"] == "stator_winding" and events[0]["clock_s"] > 50
    assert {event["kind"] for event in events} <= {"raised", "worsened"}


def test_a_closed_alarm_leaves_no_stale_evidence(run, do):
    run(fault("bearing_outer", 0.01, onset_s=20) + BEARING, 90)
    do("ack", 1, "--close", "--note", "replaced")
    assert states(run(BEARING, 60)) == [("main", "closed")]


@pytest.mark.parametrize("while_running", [False, True])
def test_of_two_failed_bearings_one_is_replaced(run, do, command, tmp_path, while_running):
    rear = fault("bearing_inner", 0.01, "rear", 200)
    both = fault("bearing_outer", 0.01, "main", 200) + rear
    alarms = run(STEADY + both + BEARING + REAR + QUICK + "[alarms]\n", 280 + 120)
    assert sorted(states(alarms)) == [("main", "active"), ("rear", "active")]
    before = {path.name for path in (tmp_path / "state/baselines").glob("*.npz")}
    mended = STEADY + rear.replace("200", "0") + BEARING + REAR + QUICK
    arguments = "repaired", "main", "--note", "new bearing", "--by", "Ana"
    if while_running:
        with running(command, site(tmp_path, mended)):
            said = do(*arguments).stdout
    else:
        said = do(*arguments).stdout
    assert "closed by Ana: new bearing" in said and "rear) is not this part's" in said
    after = {path.name for path in (tmp_path / "state/baselines").glob("*.npz")}
    assert {name for name in before if "_main_" not in name} <= after
    assert len(list((tmp_path / "state/baselines").glob("retired-*/*_main_*"))) == 4
    assert sorted(states(run(mended, 700))) == [("main", "closed"), ("rear", "active")]
    (repair,) = json.loads(do("export", "repairs", "--json").stdout)
    assert (repair["kind"], repair["component"], repair["who"]) == ("bearing", "main", "Ana")


def test_a_new_sensor_keeps_the_machines_alarms(run, do):
    alarms = run(WINDING_FAULT + fault("sensor", 0.7, "ib", 10), 20)
    assert states(alarms) == [("stator", "active"), ("ib", "active")]
    assert '"ia", "ib"' in do("repaired", "ix", "--note", "new", status=2).stderr
    do("repaired", "ib", "--note", "new clamp")
    assert states(json.loads(do("alarms", "--json").stdout))[:2] == [
        ("stator", "active"),
        ("ib", "closed"),
    ]


def test_a_finding_pauses_only_the_baselines_that_it_can_taint(run, do):
    run(STEADY + fault("stator_winding", 0.1, onset_s=16) + QUICK, 400)
    assert learned(do) == {"imbalance", "eccentricity", "anomaly by frequency", "anomaly by order"}


def test_an_acknowledged_alarm_alerts_again_once_the_damage_has_doubled(run, do):
    (first,) = run(fault("stator_winding", 0.1), 30)
    do("ack", 1, "--by", "Ana")
    assert states(run(fault("stator_winding", 0.13), 30)) == [("stator", "acknowledged")]
    (alarm,) = run(fault("stator_winding", 0.4), 30)
    assert (first["severity"], alarm["state"]) == ("alarm", "active")
    assert alarm["evidence"]["negative_sequence_a"] > 3 * first["evidence"]["negative_sequence_a"]
    said = do("status").stdout
    assert "worsened since Ana acknowledged" in said and "Nobody" not in said


def test_a_shelved_fault_that_has_gone_is_no_alarm(run, do):
    run(STEADY + fault("stator_winding", 0.1, onset_s=10), 20)
    do("shelve", 1, "--for", "1d")
    assert states(run(STEADY, 700)) == [("stator", "shelved")]
    said = do("status").stdout
    assert "ALARM" not in said.splitlines()[1] and "no longer seen" in said


def test_an_alarm_on_a_renamed_bearing_says_what_to_do(run, do):
    faulty = fault("bearing_outer", 0.01, onset_s=20) + BEARING
    run(faulty, 90)
    run(faulty, 10, ('"main"', '"front"'))
    assert "nothing watches this part now" in (said := do("status").stdout)
    assert "statorwatch repaired main" in said
    assert "closed" in do("repaired", "main", "--note", "replaced").stdout


def test_sound_parts_look_sound_and_all_are_accounted_for(command, do, tmp_path):
    with running(command, site(tmp_path, STEADY + BEARING + QUICK), "--fast"):
        status = until(lambda: (s := read_status(tmp_path / "state"))["time_s"] > 1500 and s)
        said = do("status").stdout
    assert status["machine"]["coverage"] == "full" and "; coverage full" in said
    assert "HEALTHY, but weakly watched" in said
    for row in status["subjects"]:
        assert (row["state"], row["judged_share"] > 0.8, row["score"] < 0.6) == ("healthy", 1, 1), (
            row
        )


def test_standing_still_is_not_judged_time(do, tmp_path):
    site(tmp_path, "stops = [[60, 1000]]\n" + BEARING)
    do("simulate", "-o", tmp_path / "a.wav", "--duration", 250)
    result = json.loads(do("analyze", tmp_path / "a.wav", "--json").stdout)
    shares = {row["fault"]: row["judged_share"] for row in result["subjects"]}
    assert 0.2 < shares["stator_winding"] < 0.3 and 0.2 < shares["bearing_outer"] < 0.3
    assert (shares["eccentricity"], result["coverage"]) == (0, "partial")
    said = do("analyze", tmp_path / "a.wav").stdout
    assert ": healthy" not in said and "not judged: rotor balance, alignment" in said


@pytest.mark.parametrize(
    ("more", "energised"), [("stops = [[0, 1e6]]\n", True), (fault("sensor", 0.7, "ib"), False)]
)
def test_the_system_relay_holds_in_a_calm_and_drops_for_a_dead_sensor(
    command, tmp_path, more, energised
):
    with running(command, site(tmp_path, more + SYSTEM + BEARING), "--fast"):
        status = until(lambda: (s := read_status(tmp_path / "state"))["time_s"] > 300 and s)
    assert (relay(status, "system"), relay(status, "ok")) == (energised, not energised)
    assert not relay(read_status(tmp_path / "state"), "system")


def test_the_system_relay_holds_while_detectors_start_anew(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.service.loop.CHORES_S", 0.0)
    path, switched = site(tmp_path, STEADY + SYSTEM), []

    def watch(step):
        switched.extend(step.switched)
        if round(step.time_s) == 10:
            cli("learn", "-c", path, "--reset")

    Service(load_config(path), fast=True, duration_s=20, watch=watch).run()
    assert ("ok", False) in switched and ("system", True) in switched
    assert ("system", False) not in switched


def test_degraded_since_is_when_it_degraded(command, tmp_path):
    with running(command, site(tmp_path, fault("sensor", 0.7, "ib", 200)), "--fast"):
        status = until(lambda: (s := read_status(tmp_path / "state"))["monitor"]["problems"] and s)
    assert 200 <= status["time_s"] - status["monitor"]["for_s"] <= 210


def test_gaps_that_never_let_a_frame_fill_degrade_the_monitor(command, do, tmp_path):
    path = site(tmp_path, STEADY + BEARING)
    do("simulate", "-o", tmp_path / "a.csv", "--duration", 5)
    header, *rows = (tmp_path / "a.csv").read_text().splitlines()
    rows = [row.partition(",")[2] for row in rows]
    with (tmp_path / "holes.csv").open("w") as file:
        print(header, file=file)
        for start_s in range(0, 6 * 30, 6):
            file.writelines(f"{start_s + n / 1000:.3f},{row}\n" for n, row in enumerate(rows))
    source = 'type = "simulator"\nsample_rate_hz = 1000\n' + STEADY
    path.write_text(path.read_text().replace(source, 'type = "file"\npath = "holes.csv"\n'))
    said = do("run", "--fast").stderr
    assert 'monitor: degraded (bearing "main"' in said and "unbroken signal" in said
