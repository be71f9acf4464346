"""Whether a line that stands over its floor is a bearing's. Healthy machines are full of lines.

It must have a bearing's shape, have no other explanation, and be proved not to be fixed in hertz.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from edge.dsp.signals import Frame
from edge.machine import Machine
from edge.methods.bearing.cusum import LOBE
from edge.methods.bearing.learned import Learned, Usual
from edge.methods.bearing.lines import FAR_WEAKER, Line
from edge.methods.bearing.proof import GROWTH, Proof
from edge.methods.bearing.windows import Explained, Window, is_offspring
from edge.methods.bearing.words import Found

LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
FOLD = 0.65  # the demodulator's band round the fundamental, as a share of its frequency


@dataclass(frozen=True)
class Rules:
    machine: Machine
    windows: list[Window]  # all those of one shaft
    explained: Explained
    log_a: float  # the CUSUM's threshold

    def weigh(
        self, line: Line, frame: Frame, window: Window, learned: Learned, others: list[Found]
    ) -> tuple[str, bool]:
        """How the line is known to be a fault's, or ""; and whether it is at least suspect."""
        if not self._has_the_shape(line, frame):
            return "", False
        whole = self.explained.is_whole(line.bin / line.revs, line.error)
        usual = learned.usual(frame, line.kind, line.bin, self.explained.reach(line.order) * whole)
        overtone = self.explained.is_overtone(frame, line.order, line.depth)
        if overtone or self._is_explained(line, window, usual, others):
            return "", False
        if self._is_mechanical(line, frame):
            # At a stated speed that is a wide guess, so a line that is new there is suspect.
            return "", self.machine.speed_from == "stated" and bool(self._proof(line, usual, whole))
        if whole and not self._is_lone(line, frame):
            # Wind and load make harmonics come and go, but cannot move them off the whole order.
            aside = not self.explained.is_whole(line.order, line.error)
            return self._proof(line, None, whole) if aside else "", False
        return self._proof(line, usual, whole), True

    def _has_the_shape(self, line: Line, frame: Frame) -> bool:
        # In one current, a lower sideband can fold through zero back onto the fundamental.
        offset = line.order * frame.speed_hz / frame.fundamental_hz
        folded = frame.phases == 1 and abs(offset - 2) < FOLD
        sided = line.is_above if folded else line.is_two_sided
        return line.depth >= LEAST_DEPTH and line.is_sharp() and sided()

    def _is_explained(
        self, line: Line, window: Window, usual: Usual | None, others: list[Found]
    ) -> bool:
        """By the baseline, a nearer window or a fault that is already found."""
        noise = line.depth**2 / line.over_floor
        return (
            bool(usual and usual.depth**2 > max(line.depth**2 / 2, noise / FAR_WEAKER))
            or min(self.windows, key=lambda w: abs(line.order / w.order - 1)) is not window
            or any(_claims(other, line) for other in others)
        )

    def _proof(self, line: Line, usual: Usual | None, whole: bool) -> str:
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

    def _is_mechanical(self, line: Line, frame: Frame) -> bool:
        """A stated speed makes sidebands so wide that they cover much of the spectrum. One is
        then believed only in the company of its mesh or its partner.
        """
        return any(
            known.kind != "sideband"
            or self.machine.speed_from != "stated"
            or _has_kin(line, frame, known.order, [known.carrier, 2 * known.carrier - known.order])
            for known in self.explained.mechanical(line.order, line.error)
        )

    def _is_lone(self, line: Line, frame: Frame) -> bool:
        """Whatever raises one of a shaft's higher harmonics raises those just below too, and the
        blades' come at every multiple of their number.
        """
        k, blades = round(line.order), self.machine.blades
        of_blades = frame.shaft.ratio == self.machine.rotor.ratio and k % blades == 0
        kin = [k - 2, k - 1, *[k - blades] * of_blades]
        return min(kin) > 1 and not _has_kin(line, frame, k, kin)


def _has_kin(line: Line, frame: Frame, nominal: float, kin: Sequence[float]) -> bool:
    """If the line is the one of order `nominal`, that fixes the speed, and with it the places of
    its kin. Whether any of them is there in comparable strength, or beyond the frame's reach.
    """
    bins = [round(abs(order / nominal) * line.order * line.revs) for order in kin]
    spectrum = (frame.amplitude, frame.phase)[line.kind]
    return max(bins) >= len(spectrum) or GROWTH * abs(spectrum[bins]).max() ** 2 > line.depth**2


def _claims(fault: Found, line: Line) -> bool:
    """A fault's family: its own line, and far weaker harmonics and sidebands."""
    weaker = fault.depth**2 > GROWTH * line.depth**2
    same = abs(line.order - fault.order) * line.revs < 2 * LOBE
    return same or (weaker and is_offspring(line.order, fault.order, line.revs))
