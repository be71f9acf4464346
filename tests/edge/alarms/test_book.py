from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from edge.alarms.book import RECOVERY_S, AlarmBook
from edge.alarms.records import Alarm, Request
from tests.support.service import finding

START = datetime(2030, 1, 1, tzinfo=UTC)
ACK = Request("acknowledge", "night shift", "boat booked")


def shelve(duration_s):
    return Request("shelve", "night shift", duration_s=duration_s)


def kinds(events):
    return [event.kind for event in events]


def judge(book, *judgements, origin="measured"):
    return kinds(book.judge(judgements, origin))


def sound(book, start_s, duration_s=RECOVERY_S, every_s=10, origin="measured", **fields):
    times_s = range(int(start_s), int(start_s + duration_s) + 1, every_s)
    return judge(book, *(finding(None, t, **fields) for t in times_s), origin=origin)


@pytest.fixture
def book():
    book = AlarmBook(lambda: START)
    assert judge(book, finding(time_s=5, evidence={"order": 3.06})) == ["raised"]
    return book


def test_an_alarm_carries_its_finding(book):
    (alarm,) = book.alarms
    assert (alarm.id, alarm.state, alarm.raised_at) == (1, "active", "2030-01-01T00:00:00Z")
    assert (alarm.time_s, alarm.evidence, alarm.origin) == (5, {"order": 3.06}, "measured")
    assert Alarm.from_json(alarm.to_json()) == alarm
    assert book.alerting() == [("bearing_outer", "warning")]


def test_a_suspicion_raises_nothing():
    assert judge(AlarmBook(), finding(None, suspicion=True)) == []


def test_two_detectors_on_one_bearing_are_one_alarm(book):
    assert judge(book, finding(detector="bearing_vibration")) == ["confirmed"]
    assert judge(book, finding(component="other"), finding(fault="gear")) == ["raised"] * 2
    assert [len(alarm.detectors) for alarm in book.alarms] == [2, 1, 1]


def test_severity_only_rises(book):
    assert judge(book, finding("alarm", 50), finding("warning"), finding("alarm")) == ["worsened"]
    assert (book.alarms[0].severity, book.alarms[0].time_s) == ("alarm", 5)


def test_a_score_at_the_threshold_does_not_chatter(book):
    flapping = [finding("warning" if t % 100 == 0 else None, t) for t in range(0, 100_000, 10)]
    assert judge(book, *flapping) == []


def test_a_fault_that_comes_and_goes_is_heard_less_and_less(book):
    hourly = [finding("warning" if t % 3600 == 0 else None, t) for t in range(0, 10**6, 30)]
    assert judge(book, *hourly) == ["recovered", "returned"] * 3


def test_it_stays_latched_after_the_fault_has_gone(book):
    assert sound(book, 10) == ["recovered"]
    assert book.alarms[0].state == "recovered" and book.alerting()
    assert kinds(book.handle(ACK)) == ["acknowledged", "closed"]
    assert not book.alarms
    assert book.judge([finding()], "measured")[0].alarm.id == 2


def test_acknowledging_releases_the_relay_but_keeps_a_present_fault_open(book):
    (event,) = book.handle(ACK)
    assert (event.who, event.note, event.alarm.state) == (ACK.who, ACK.note, "acknowledged")
    assert judge(book, finding()) == [] and not book.alerting()
    assert book.handle(ACK) == []
    assert sound(book, 10) == ["recovered", "closed"]


def test_an_acknowledged_warning_alerts_again_when_it_worsens(book):
    book.handle(ACK)
    assert judge(book, finding("alarm")) == ["worsened"]
    assert book.alerting() == [("bearing_outer", "alarm")]


def test_a_stop_or_a_lost_signal_ends_nothing(book):
    book.handle(ACK)
    assert sound(book, 10, 100) == []
    assert book.advance(1e7) == []
    assert sound(book, 1e7, 100) == []


def test_a_slow_machine_recovers_after_ten_frames(book):
    assert sound(book, 10, 9 * 333, every_s=333) == []
    assert judge(book, finding(None, 3400)) == ["recovered"]


def test_suspicion_is_not_health(book):
    assert sound(book, 10, 5000, suspicion=True) == []


def test_only_the_detectors_that_found_it_can_end_it(book):
    book.handle(ACK)
    assert sound(book, 10, 5000, detector="bearing_vibration") == []
    judge(book, finding(detector="bearing_vibration"))
    assert sound(book, 6000) == ["recovered"] and book.alarms
    assert sound(book, 6000, detector="bearing_vibration") == ["recovered", "closed"]


def test_a_trial_leaves_a_real_alarm_alone(book):
    assert sound(book, 10, origin="simulated") == []
    assert judge(book, finding("alarm"), origin="replayed") == []


def test_an_acknowledged_trial_does_not_hide_a_real_fault():
    book = AlarmBook()
    judge(book, finding("alarm"), origin="simulated")
    book.handle(ACK)
    assert judge(book, finding()) == ["closed", "raised"]
    assert book.alerting() == [("bearing_outer", "warning")]


def test_a_shelf_holds_through_worsening_and_then_alerts_again(book):
    book.handle(ACK)
    book.handle(shelve(3600))
    assert judge(book, finding("alarm")) == ["worsened"]
    assert book.advance(3599) == [] and not book.alerting()
    assert kinds(book.advance(3600)) == ["unshelved"]
    assert book.alerting() == [("bearing_outer", "alarm")]


def test_a_fault_that_went_while_shelved_closes_at_the_end(book):
    book.handle(ACK)
    book.handle(shelve(3600))
    assert sound(book, 10) == ["recovered"]
    assert kinds(book.advance(3600)) == ["unshelved", "closed"]


@pytest.mark.parametrize("step", [timedelta(days=-4000), timedelta(days=4000)])
def test_a_clock_step_does_not_move_a_shelf(step):
    now = [START]
    book = AlarmBook(lambda: now[0])
    judge(book, finding())
    book.handle(shelve(3600))
    now[0] += step
    assert book.advance(3599) == []
    assert kinds(book.advance(3600)) == ["unshelved"]


@pytest.mark.parametrize(("clock_s", "left_s"), [(-1e8, 2600), (1000, 2600), (3000, 600), (1e8, 0)])
def test_after_a_restart_the_clock_can_shorten_a_shelf_but_not_lengthen_it(book, clock_s, left_s):
    book.handle(shelve(3600))
    book.advance(1000)
    restarted = AlarmBook(lambda: START + timedelta(seconds=clock_s))
    restarted.adopt(book.alarms, 1)
    assert not left_s or restarted.advance(left_s - 1) == []
    assert kinds(restarted.advance(left_s)) == ["unshelved"]


@pytest.mark.parametrize("duration_s", [0, -1, float("inf"), float("nan"), 1e9])
def test_a_shelf_must_expire(book, duration_s):
    with pytest.raises(InputError, match="at most 90 days"):
        book.handle(shelve(duration_s))


def test_one_wrong_id_changes_nothing(book):
    with pytest.raises(InputError, match="no open alarm 7; open are 1"):
        book.handle(Request("acknowledge", "x", ids=[1, 7]))
    assert book.alerting()


def test_a_request_can_name_a_fault(book):
    judge(book, finding(fault="gear"))
    book.handle(Request("acknowledge", "scada", fault="gear"))
    assert book.alerting() == [("bearing_outer", "warning")]


def test_closing_by_hand_cannot_silence_a_fault_that_is_still_seen(book):
    assert kinds(book.handle(Request("close", "x", "replaced"))) == ["closed"]
    assert judge(book, finding()) == ["raised"]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["warning", "alarm", None, "acknowledge", "shelve", "unshelve"]),
            st.sampled_from(["bearing_current", "bearing_vibration"]),
        ),
        max_size=40,
    )
)
def test_no_alarm_ends_unless_a_person_has_seen_it_at_its_worst(steps):
    book, seen = AlarmBook(), set()
    for number, (action, detector) in enumerate(steps):
        time_s = 1000 * number
        events = book.advance(time_s)
        if action in ("warning", "alarm"):
            events += book.judge([finding(action, time_s, detector=detector)], "measured")
        elif action:
            events += book.handle(Request(action, "x", duration_s=2500))
        else:
            healthy = [finding(None, time_s + t, detector=detector) for t in range(0, 1000, 50)]
            events += book.judge(healthy, "measured")
        for event in events:
            if event.kind == "acknowledged":
                seen.add((event.alarm.id, event.alarm.severity))
            if event.kind == "closed":
                assert (event.alarm.id, event.alarm.severity) in seen and not event.alarm.seen_by
        assert len(book.alarms) <= 1
