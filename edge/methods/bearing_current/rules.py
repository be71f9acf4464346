"""Whether a line that stands over its floor is a bearing's. Healthy machines are full of lines.

It must have a bearing's shape, have no other explanation, and be proved not to be fixed in hertz.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.dsp.current.strong_lines import fold_gain
from edge.dsp.signals import Frame, Real
from edge.machine import Machine
from edge.methods.base import Setup
from edge.methods.bearing_current.cusum import LOBE
from edge.methods.bearing_current.peaks import FAR_WEAKER, Peak
from edge.methods.bearing_current.proof import GROWTH, Proof
from edge.methods.bearing_current.windows import (
    FRAME_REVS,
    PARTS,
    SURROUND,
    KnownLines,
    Window,
    is_offspring,
)
from edge.methods.gross import among_waves, gross_depth

LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
ALARM_DEPTH = 0.02
ALARM_GROWTH = 3.0  # times the depth first found, once that is a quarter of ALARM_DEPTH
# Lines that a sound machine's catalogue does not list stay under 1 % at a working load.
GROSS_DEPTH = 0.03
FOLD = 0.65  # the demodulator's band round the fundamental, as a share of its frequency


class UsualDepth(NamedTuple):
    """The depth at and beside a bin, and the speed at which it was learned."""

    depth: float
    speed_hz: float
    spread_hz: float


class LearnedDepths:
    """Whole frames teach it. Short ones only ask: a line is as deep in either."""

    def __init__(self, setup: Setup, window: Window) -> None:
        self.doubtful = False  # a gross line stands in the window, whatever it may be
        whole = Window.about(setup.machine, window.subject, window.shaft, window.order)
        self.bins = np.arange(whole.low - SURROUND, whole.high + SURROUND)
        self.baseline = setup.baselines.get(
            Spec(
                f"bearing_current {window.subject.component} {PARTS[window.subject.fault]}",
                size=2 * len(self.bins) + 1,  # both depths in each bin, then the speed
                faults=(window.subject.fault,),
                depends_on=(*current_setup(setup.machine), window.shaft.ratio, whole.low),
                parts=(window.subject.component,),
            )
        )

    def usual(self, frame: Frame, kind: int, bin_: int, reach: float) -> UsualDepth | None:
        """`reach` is how many orders farther than the next bin the same line may have lain."""
        if not (normal := self.baseline.at(_point(frame))):
            return None
        depths = np.hypot(normal.mean, normal.spread)[:-1].reshape(2, -1)
        beside = (
            np.abs(self.bins * frame.frame_revs / FRAME_REVS - bin_) <= 1 + reach * frame.frame_revs
        )
        return UsualDepth(float(depths[kind, beside].max()), normal.mean[-1], normal.spread[-1])


def offer(frame: Frame, depths: Real, learning: list[LearnedDepths]) -> bool:
    """`depths` holds both kinds, in the bins of all these baselines end to end. Returns whether
    any has yet to learn this operating point.
    """
    wanted = sum(learned.baseline.wanted for learned in learning)
    point, speed_hz, end = _point(frame), [frame.speed_hz], 0
    for learned in learning:
        start, end = end, end + len(learned.bins)
        values = np.concatenate((depths[0, start:end], depths[1, start:end], speed_hz))
        learned.baseline.offer(point, values, doubtful=learned.doubtful)
    return sum(learned.baseline.wanted for learned in learning) > wanted


def _point(frame: Frame) -> Point:
    return Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)


@dataclass
class FaultLine:
    """A line that the rules have accepted."""

    index: int  # among the window's bins
    kind: int
    order: float
    first_depth: float
    depth: float
    over_floor: float
    because: str
    gross: bool = False
    keeps_its_order: bool = False  # it has stayed through a change of speed, as no fixed line can
    missing: bool = False  # from its whole window, in the latest frame; its sum falls later
    closed: bool = False  # its alarm was closed by hand, and fresh frames have yet to show it

    def follow(self, excess_power: float, floor: float) -> None:
        """Track the depth over some seven frames; one jolt cannot make an alarm of a warning."""
        power = 0.85 * self.depth**2 + 0.15 * min(excess_power, 9 * self.depth**2)
        # Held near the first depth, so that a line that has gone is still looked for.
        self.depth = math.sqrt(max(power, self.first_depth**2))
        self.over_floor = self.depth**2 / floor

    @property
    def alarm_depth(self) -> float:
        return min(ALARM_DEPTH, max(ALARM_GROWTH * self.first_depth, ALARM_DEPTH / 4))


@dataclass(frozen=True)
class Rules:
    machine: Machine
    windows: list[Window]  # all those of one shaft
    known_lines: KnownLines
    log_a: float  # the CUSUM's threshold

    def weigh(
        self,
        line: Peak,
        frame: Frame,
        window: Window,
        learned: LearnedDepths,
        others: list[FaultLine],
    ) -> tuple[str, bool]:
        """How the line is known to be a fault's, or ""; and whether it is at least suspect."""
        if not self._has_the_shape(line, frame):
            return "", False
        whole = self.known_lines.is_whole(line.bin / line.revs, line.error)
        usual = learned.usual(
            frame, line.kind, line.bin, self.known_lines.reach(line.order) * whole
        )
        overtone = self.known_lines.is_overtone(frame, line.order, line.depth)
        if overtone or self._is_explained(line, frame, window, usual, others):
            return "", False
        gross = self.is_gross(line, frame)
        if self._is_mechanical(line, frame):
            # At a stated speed that is a wide guess, so a line that is new there is suspect.
            new = self.machine.speed_from == "stated" and self._proof(line, usual, whole)
            return "", gross or bool(new)
        if whole and not self._is_lone(line, frame):
            # Wind and load make harmonics come and go, but cannot move them off the whole order.
            aside = not self.known_lines.is_whole(line.order, line.error)
            return (self._proof(line, None, whole) or "gross" * gross) if aside else "", gross
        return self._proof(line, usual, whole) or "gross" * (gross and not usual), True

    def is_gross(self, line: Peak, frame: Frame) -> bool:
        """Too deep for a sound machine's, so that it needs no proof. The flow alone can make one as
        deep: by waves, or as the blades pass.
        """
        blades = self.machine.blades * self.machine.rotor.ratio / frame.shaft.ratio
        passing = abs(math.remainder(line.order, blades)) < line.error
        if among_waves(line.order, frame) or (passing and blades >= 1):
            return False
        gain = fold_gain(frame, line.order) ** 2  # in one kind alone the fold takes half the depth
        if gain > 1 and self.known_lines.may_be_mirror(frame, line.order):
            gain = 0.0
        return line.depth * gain > gross_depth(GROSS_DEPTH, frame)

    def _has_the_shape(self, line: Peak, frame: Frame) -> bool:
        # In one current, a lower sideband can fold through zero back onto the fundamental.
        offset = line.order * frame.speed_hz / frame.fundamental_hz
        folded = frame.phases == 1 and abs(offset - 2) < FOLD
        sided = line.is_above if folded else line.is_two_sided
        return line.depth >= LEAST_DEPTH and line.is_sharp() and sided()

    def _is_explained(
        self,
        line: Peak,
        frame: Frame,
        window: Window,
        usual: UsualDepth | None,
        others: list[FaultLine],
    ) -> bool:
        """By the baseline, a nearer window or a fault that is already found."""
        noise = line.depth**2 / line.over_floor
        return (
            bool(usual and usual.depth**2 > max(line.depth**2 / 2, noise / FAR_WEAKER))
            or min(self.windows, key=lambda w: abs(line.order / w.order - 1)) is not window
            or any(_claims(other, line, frame) for other in others)
        )

    def _proof(self, line: Peak, usual: UsualDepth | None, whole: bool) -> str:
        machine, proof = self.machine, Proof(line, self.log_a)
        turned = line.has_turned()
        if usual and not turned and proof.grew(*usual):
            return "grew"
        keeps, arrived = proof.keeps_its_order(), proof.arrived(has_slip=machine.grid_tied)
        # A shaft's harmonics keep their orders too, as do the lines of a gearbox not described.
        gears_unknown = machine.gear_ratio != 1 and not machine.gears
        if whole or (gears_unknown and not arrived):
            arrived = (keeps or arrived) and proof.came_from_nothing()
        elif keeps and not gears_unknown:
            return "keeps its order"
        return "arrived" if arrived and not turned else ""

    def _is_mechanical(self, line: Peak, frame: Frame) -> bool:
        """A stated speed makes sidebands so wide that they cover much of the spectrum. One is
        then believed only in the company of its mesh or its partner.
        """
        return any(
            known.kind != "sideband"
            or self.machine.speed_from != "stated"
            or _has_kin(line, frame, known.order, [known.carrier, 2 * known.carrier - known.order])
            for known in self.known_lines.mechanical(line.order, line.error)
        )

    def _is_lone(self, line: Peak, frame: Frame) -> bool:
        """Whatever raises one of a shaft's higher harmonics raises those just below too, and the
        blades' come at every multiple of their number.
        """
        k, blades = round(line.order), self.machine.blades
        of_blades = frame.shaft.ratio == self.machine.rotor.ratio and k % blades == 0
        kin = [k - 2, k - 1, *[k - blades] * of_blades]
        return min(kin) > 1 and not _has_kin(line, frame, k, kin)


def _has_kin(line: Peak, frame: Frame, nominal: float, kin: Sequence[float]) -> bool:
    """If the line is the one of order `nominal`, that fixes the speed, and with it the places of
    its kin. Whether any of them is there in comparable strength, or beyond the frame's reach.
    """
    bins = [round(abs(order / nominal) * line.order * line.revs) for order in kin]
    spectrum = (frame.amplitude, frame.phase)[line.kind]
    return max(bins) >= len(spectrum) or GROWTH * abs(spectrum[bins]).max() ** 2 > line.depth**2


def _claims(fault: FaultLine, line: Peak, frame: Frame) -> bool:
    """A fault's family: its own line, far weaker harmonics and sidebands, and its images. The
    current's own harmonics carry it too: the fifth and seventh, and in one current all odd ones.
    """
    weaker = fault.depth**2 > GROWTH * line.depth**2
    places = [fault.order]
    if line.depth < fault.depth:
        carriers = np.array((2, 4, 6) if frame.phases == 1 else (6,)) * frame.fundamental_hz
        places += np.abs(np.add.outer(carriers / frame.speed_hz, [-fault.order, fault.order])).flat
    same = any(abs(line.order - order) * line.revs < 2 * LOBE for order in places)
    return same or (weaker and is_offspring(line.order, fault.order, line.revs))
