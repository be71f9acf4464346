"""An accepted bearing line: how severe it is, and what a technician is told."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from edge.findings import Judgement, Measure, Plot, Severity
from edge.methods.bearing.spectra import AMPLITUDE, PHASE
from edge.methods.bearing.windows import PARTS, Window

NAME = "bearing_current"
KINDS = {AMPLITUDE: "amplitude", PHASE: "phase"}
ALARM_DEPTH = 0.02
ALARM_GROWTH = 3.0  # times the depth first found, once that is a quarter of ALARM_DEPTH

_BECAUSE = {
    "arrived": "was not there before",
    "grew": "has grown against the baseline",
    "keeps its order": "follows the shaft as the speed changes",
}


@dataclass
class Found:
    index: int  # among the window's bins
    kind: int
    order: float
    first_depth: float
    depth: float
    over_floor: float
    because: str

    def follow(self, excess_power: float, floor: float) -> None:
        """Track the depth over some seven frames; one jolt cannot make an alarm of a warning."""
        power = 0.85 * self.depth**2 + 0.15 * min(excess_power, 9 * self.depth**2)
        # Held near the first depth, so that a line that has gone is still looked for.
        self.depth = math.sqrt(max(power, self.first_depth**2))
        self.over_floor = self.depth**2 / floor

    @property
    def alarm_depth(self) -> float:
        return min(ALARM_DEPTH, max(ALARM_GROWTH * self.first_depth, ALARM_DEPTH / 4))

    @property
    def severe(self) -> bool:
        return self.depth >= self.alarm_depth


def measure(found: Found | None, depth: float, smallest: float) -> Measure:
    """`depth` is that of the strongest line with no explanation, for when none is found."""
    if not found:
        return Measure("depth_percent", 100 * depth, 100 * smallest, 100 * ALARM_DEPTH)
    smallest = min(smallest, found.depth)
    return Measure("depth_percent", 100 * found.depth, 100 * smallest, 100 * found.alarm_depth)


def part(window: Window) -> str:
    return f'the {PARTS[window.subject.fault]} of bearing "{window.subject.component}"'


def finding(plain: Judgement, window: Window, rivals: list[Window], found: Found) -> Judgement:
    alike = [
        part(rival)
        for rival in rivals
        if rival is not window and rival.low <= found.order * rival.revs < rival.high
    ]
    message = (
        f"Damage to {part(window)} is likely: a line at {found.order:.2f} × shaft speed (expected "
        f"{window.order:.2f}) modulates the current's {KINDS[found.kind]} by "
        f"{100 * found.depth:.2f} % and {_BECAUSE[found.because]}. "
        + (f"It could also be {' or '.join(alike)}. " if alike else "")
        + f"Inspect the bearing {'soon' if found.severe else 'at the next visit'}."
    )
    evidence = {
        "order": round(found.order, 3),
        "expected_order": round(window.order, 3),
        "modulation": KINDS[found.kind],
        "depth_percent": 100 * found.depth,
        "over_noise_db": 10 * math.log10(found.over_floor),
        "proof": found.because,
    }
    severity: Severity = "alarm" if found.severe else "warning"
    return replace(plain, severity=severity, message=message, evidence=evidence)


def suspicion(plain: Judgement, window: Window, order: float, depth: float) -> Judgement:
    return replace(
        plain,
        suspicion=True,
        message=f"A line at {order:.2f} × shaft speed lies where damage to {part(window)} "
        "would show, but it cannot yet be told from the lines that healthy machines have. "
        "No action is needed unless it grows.",
        evidence={"order": round(order, 3), "depth_percent": 100 * depth},
    )


def cusum_plot(scores: Collection[tuple[float, float]]) -> Plot:
    times_s, values = [time_s for time_s, _ in scores], [score for _, score in scores]
    label = "Evidence over threshold"
    return Plot("Evidence (CUSUM)", "Signal time (s)", label, times_s, values, threshold=1.0)
