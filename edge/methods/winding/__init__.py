"""Shorted stator turns, from the negative sequence that the supply does not explain.

Measured voltages say what the supply explains. Without them, or while their sensors cannot be
trusted, the currents are measured alone, against a bound on the grid's unbalance.

Both ways are change detectors: each holds its reference from before a step until the unbalance
comes back, and scores 1 or more meanwhile.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from edge.dsp.current.voltage_quality import voltage_faults
from edge.dsp.phasors import Phasors, lost_share
from edge.dsp.signals import Hop, Track
from edge.findings import NO_SIGNAL, Plot, Subject
from edge.machine import Machine
from edge.methods.base import Method, Observation, Setup, Sight, UnavailableError
from edge.methods.winding.connections import ByConnection
from edge.methods.winding.currents import ByCurrents, CurrentsState
from edge.methods.winding.references import LIMITS
from edge.methods.winding.unbalance import SUBJECT, Doubt, Unbalance
from edge.methods.winding.voltages import WINDOW_S, VoltagesState

PUBLIC_GRID_PERCENT = 2.0  # EN 50160; the most unbalance, unless the site says otherwise
# Losing this much of a half-wave gives the least unbalance that is a sudden change.
LOST_SHARE = 0.075
MOST_OF_EVEN = 3.0  # negative sequence over second harmonic; a lost half-wave gives 1.2
SAME_LOSS = 0.25  # by this share, a loss and the unbalance that it gives may change with the load

DOUBTS: dict[Doubt, str] = {
    "brief": "The three currents were unbalanced for a moment: a grid dip, or a short that "
    "cleared.",
    "grid": "The three currents are unbalanced, but by no more than the grid may draw.",
    "supply": "The voltages are unbalanced, and the currents follow them as a sound winding's "
    "would.",
    "sensors": "The voltages' unbalance changed, and the currents did not follow.",
}
HIDDEN = (
    "Shorted stator turns were seen, and nothing has shown that they are gone: the supply or the "
    "load may hide them at present."
)
NO_VOLTAGES = (
    "the voltage sensors cannot be trusted, so the winding is judged by its currents alone, and "
    "only a large short would be found; check those sensors"
)
_ADD_VOLTAGES = 'add kind = "voltage" channels'


def build(setup: Setup) -> Iterator[Method]:
    if len(setup.machine.rows("current")) != 3:
        raise UnavailableError("needs three currents")
    yield Winding(setup)


@dataclass
class WindingState:
    currents: CurrentsState
    voltages: dict[str, VoltagesState]  # by connection


class Winding(Method):
    subjects = (SUBJECT,)

    def __init__(self, setup: Setup) -> None:
        self._setup, self._machine = setup, setup.machine
        self._limit = _lasting_limit(setup.machine)
        self.forget(SUBJECT)

    @property
    def note(self) -> str:
        return NO_VOLTAGES if self._fallen_back else self._limit

    def sight(self, subject: Subject) -> Sight:
        return Sight(2 * WINDOW_S, self._blind, self.note or _unproved(self._unproved_turns))

    def forget(self, subject: Subject) -> None:
        self._voltages = ByConnection(self._setup) if self._machine.rows("voltage") else None
        self._currents = ByCurrents(self._setup, _grid_bound_percent(self._machine))
        self._history: deque[tuple[float, float, float]] = deque(maxlen=300)
        self._measure_name = ""
        self._fallen_back = False
        self._half_wave: tuple[float, complex] | None = None  # a loss, and its unbalance at first
        self._blind = NO_SIGNAL
        self._unproved_turns = 0.0

    def reconsider(self, subject: Subject) -> None:
        self._currents.reconsider()
        if self._voltages:
            self._voltages.reconsider()

    def update(self, hop: Hop) -> list[Observation]:
        track = hop.track
        if not track or track.phases != 3:
            self._pause(hop.trouble or "a current sensor cannot be trusted")
            return []
        if hop.phasors and self._is_the_converters(hop.phasors):
            self._pause("the currents lack part of a half-wave; check the converter")
            return []
        unbalance = self._currents.update(hop)
        if self._voltages:
            unbalance = self._with_voltages(self._voltages, hop, track, unbalance)
        if unbalance:
            self._blind, self._unproved_turns = "", unbalance.unproved_turns
            return [self._observation(unbalance, hop.phasors)]
        self._blind = "too little signal so far"
        if self._voltages and self._voltages.faulty:
            self._blind = (
                "the short that was seen cannot show at this speed, or with these voltages"
            )
        return []

    def plots(self, subject: Subject) -> list[Plot]:
        if not self._history:
            return []
        times_s, values, limits = map(list, zip(*self._history, strict=True))
        label = f"Negative sequence ({'A' if self._measure_name.endswith('_a') else '%'})"
        title = "Unbalance that is not explained"
        return [Plot(title, "Signal time (s)", label, times_s, values, threshold=limits[-1])]

    @property
    def state(self) -> WindingState:
        return WindingState(self._currents.state, self._voltages.state if self._voltages else {})

    @state.setter
    def state(self, state: WindingState) -> None:
        self._currents.state = state.currents
        if self._voltages:
            self._voltages.state = state.voltages

    def _is_the_converters(self, phasors: Phasors) -> bool:
        """Whether a lost half-wave explains the unbalance. It explains no later change of it."""
        if not self._machine.grid_tied and phasors.open_phase is not None:
            return True
        positive, negative = phasors.harmonics[1, :2].tolist()
        lost, share = lost_share(phasors.even_a, abs(positive)), negative / abs(positive)
        if lost < LOST_SHARE or abs(negative) >= MOST_OF_EVEN * phasors.even_a:
            self._half_wave = None
            return False
        if not self._half_wave or abs(lost / self._half_wave[0] - 1) > SAME_LOSS:
            self._half_wave = lost, share
        first = self._half_wave[1]
        return bool(abs(share - first) < LIMITS.gross + SAME_LOSS * abs(first))

    def _pause(self, why: str) -> None:
        self._blind = why
        self._currents.pause()
        if self._voltages:
            self._voltages.pause()

    def _with_voltages(
        self, voltages: ByConnection, hop: Hop, track: Track, by_currents: Unbalance | None
    ) -> Unbalance | None:
        unbalance = None
        if failed := bool(voltage_faults(self._machine, hop)):
            voltages.pause()
        else:
            unbalance = voltages.update(hop, track)
        self._fallen_back = failed or voltages.in_use.state.sensors_moved
        if self._fallen_back:
            unbalance = by_currents
            if unbalance and not unbalance.faulty:
                unbalance = replace(unbalance, doubt=None if failed else "sensors")
        elif self._currents.faulty and unbalance and not unbalance.faulty:
            self._currents.overrule()
        # Neither the currents alone nor another connection can show that a short has gone.
        return None if unbalance and voltages.faulty and not unbalance.faulty else unbalance

    def _observation(self, unbalance: Unbalance, phasors: Phasors | None) -> Observation:
        measure = unbalance.measure
        if measure.name != self._measure_name:
            self._history.clear()
        self._measure_name = measure.name
        self._history.append((unbalance.time_s, measure.value, measure.smallest))
        trends = _trends(phasors) if phasors and self._voltages and not self._fallen_back else {}
        plain = Observation(
            SUBJECT, unbalance.since_s, unbalance.time_s, unbalance.score, measure, trends=trends
        )
        evidence = {"test": unbalance.kind, **unbalance.evidence}
        if unbalance.faulty:
            seen, cause = _in_words(unbalance, self._machine)
            return replace(plain, seen=seen, cause=cause, evidence=evidence)
        if doubt := unbalance.doubt:
            return replace(plain, doubt=True, seen=DOUBTS[doubt], cause=doubt, evidence=evidence)
        return plain


def _trends(phasors: Phasors) -> dict[str, float]:
    power_va = phasors.power_va
    return {
        "power_kw": power_va.real / 1000,
        "reactive_power_kvar": power_va.imag / 1000,
        "voltage_v": phasors.voltage_v,
        "voltage_unbalance_percent": 100 * phasors.voltage_unbalance,
    }


def _grid_bound_percent(machine: Machine) -> float:
    stated = machine.grid_unbalance_percent
    return PUBLIC_GRID_PERCENT if stated is None else stated


def _lasting_limit(machine: Machine) -> str:
    """What this set-up risks or misses, and what would mend that."""
    if machine.rows("voltage"):
        return ""
    if not machine.grid_tied:
        return (
            "weakly watched: a converter that controls the current hides shorted turns from it, "
            f"and no voltage is measured; {_ADD_VOLTAGES} (not needed behind a diode bridge)"
        )
    bound = _grid_bound_percent(machine)
    if not bound:
        return ""
    rating = "" if machine.rated_current_a else ", or at least give rated_current_a"
    return (
        f"small shorts are only suspected, because a grid with {bound:g} % of unbalance may draw "
        f"as much; to find them, {_ADD_VOLTAGES}{rating}"
    )


def _unproved(turns: float) -> str:
    if not turns:
        return ""
    return (
        f"unproved: a short of under about {math.ceil(100 * turns)} % of a phase's turns could "
        "have been there from the first, unseen; have the winding tested, then give a recording "
        "to statorwatch learn"
    )


def _in_words(unbalance: Unbalance, machine: Machine) -> tuple[str, str]:
    """What was seen, and the cause that chooses the advice."""
    evidence = unbalance.evidence
    if unbalance.hidden:
        return HIDDEN, "hidden"
    amount = f"{unbalance.measure.value:.3g} {'A' if 'excess_a' in evidence else '%'}"
    seen = {
        "level": "is more than a healthy machine shows",
        "sudden": f"changed suddenly by {amount}",
        "baseline": f"lies {amount} from the healthy baseline",
    }[unbalance.kind]
    if "voltage_unbalance_percent" in evidence:
        what = "the unbalance that the supply does not explain"
        cause = "two voltages" if len(machine.rows("voltage")) == 2 else ""
    else:
        percent = evidence["negative_sequence_percent"]
        what = f"the unbalance of the three currents (now {percent:.1f} %)"
        cause = "grid unmeasured" if machine.grid_tied else "converter unmeasured"
    if evidence.get("coil_lines"):
        seen += ", with the third harmonics of a single coil"
    return f"{what} {seen}.", cause
