"""Whether a line that stands over its floor is a bearing's. Healthy machines are full of lines.

It must have a bearing's shape, have no other explanation, and be proved not to be fixed in hertz.
"""

from dataclasses import dataclass

from edge.detectors.bearing._learned import Usual
from edge.detectors.bearing._lines import FAR_WEAKER, Line
from edge.detectors.bearing._proof import GROWTH, Proof
from edge.detectors.bearing._windows import Explained, Window, is_offspring
from edge.detectors.bearing._words import Found
from edge.detectors.bearing.cusum import LOBE
from edge.dsp.signals import Frame
from edge.machine import Machine

LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
FOLD = 0.65  # the demodulator's band round the fundamental, as a share of its frequency


@dataclass(frozen=True)
class Rules:
    machine: Machine
    windows: list[Window]  # all those of one shaft
    explained: Explained
    log_a: float  # the CUSUM's threshold

    def has_the_shape(self, line: Line, frame: Frame) -> bool:
        # In one current, a lower sideband can fold through zero back onto the fundamental.
        offset = line.order * frame.speed_hz / frame.fundamental_hz
        folded = frame.phases == 1 and abs(offset - 2) < FOLD
        sided = line.above if folded else line.two_sided
        return line.sharp and sided and line.depth >= LEAST_DEPTH

    def is_explained(
        self, line: Line, frame: Frame, window: Window, usual: Usual | None, others: list[Found]
    ) -> bool:
        """By the catalogue, the baseline, a nearer window or a fault that is already found."""
        noise = line.depth**2 / line.over_floor
        return (
            self._is_mechanical(line, frame)
            or bool(usual and usual.depth**2 > max(line.depth**2 / 2, noise / FAR_WEAKER))
            or min(self.windows, key=lambda w: abs(line.order / w.order - 1)) is not window
            or any(_claims(other, line) for other in others)
        )

    def proof(self, line: Line, usual: Usual | None) -> str:
        """How it is known not to be a healthy machine's line, or ""."""
        machine, proof = self.machine, Proof(line, self.log_a)
        whole = self.explained.is_whole(line.order, line.error)
        if whole and machine.speed_from == "stated":
            return ""
        if usual and not whole and proof.grew(*usual):
            return "grew"
        because = proof.not_fixed(has_slip=machine.grid_tied)
        # A shaft's harmonics keep their orders too, as do the lines of a gearbox not described.
        gears_unknown = machine.gear_ratio != 1 and not machine.gears
        if because and (whole or (gears_unknown and because != "arrived")):
            return "arrived" if proof.came_from_nothing() else ""
        return because

    def _is_mechanical(self, line: Line, frame: Frame) -> bool:
        """A stated speed makes sidebands so wide that they cover much of the spectrum. One is
        then believed only in the company of its mesh or its partner.
        """
        return any(
            known.kind != "sideband"
            or self.machine.speed_from != "stated"
            or GROWTH * self.explained.kin_depth(known, line.order, frame) ** 2 > line.depth**2
            for known in self.explained.mechanical(line.order, line.error)
        )


def _claims(fault: Found, line: Line) -> bool:
    """A fault's family: its own line, and far weaker harmonics and sidebands."""
    weaker = fault.depth**2 > GROWTH * line.depth**2
    same = abs(line.order - fault.order) * line.revs < 2 * LOBE
    return same or (weaker and is_offspring(line.order, fault.order, line.revs))
