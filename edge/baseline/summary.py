"""How far each baseline has got, as strict JSON values."""

import math
from typing import Any

from edge.baseline.baseline import Baseline
from edge.baseline.memory import HEALTHY, WAITING, Reservoir
from edge.findings import rounded


def summarise(baseline: Baseline) -> dict[str, Any]:
    memory = baseline.memory
    ready = [cell for cell in memory.cells if cell.ready]
    learning = [cell for cell in memory.cells if not cell.ready and not cell.refused]
    borrowed = len(baseline.lacks(baseline.loan.cells))
    summary = {
        "name": baseline.spec.name,
        "faults": list(baseline.spec.faults),
        "observations": sum(cell.count for cell in memory.cells),
        "points_ready": len(ready),
        "points_learning": len(learning),
        "points_refused": sum(cell.refused for cell in memory.cells),
        "points_borrowed": borrowed,
        "borrowed_from": baseline.loan.lender if borrowed else None,
        "progress": round(max(map(baseline.progress, learning), default=float(bool(ready))), 2),
        "coverage": None if baseline.coverage is None else round(baseline.coverage, 2),
        "speed_rpm": _ends([c.point.speed_rpm for c in ready if c.point.speed_rpm]),
        "current_a": _ends([c.point.load_a / math.sqrt(2) for c in ready if c.point.load_a]),
        "paused": baseline.paused,
        "full": baseline.full,
        "fault_examples": {
            label: len(reservoir.examples)
            for label, reservoir in memory.reservoirs.items()
            if label not in (HEALTHY, WAITING)
        },
    }
    return summary | _of_law(baseline) if WAITING in memory.reservoirs else summary


def _of_law(baseline: Baseline) -> dict[str, Any]:
    """It has no cells, but is ready or learning as a whole."""
    lessons = baseline.memory.reservoirs.get(HEALTHY, Reservoir()).examples
    ready = len(lessons) >= baseline.spec.enough
    return {
        "observations": len(lessons),
        "days_learned": len({lesson.day for lesson in lessons}),
        "points_ready": int(ready),
        "points_learning": int(not ready),
        "progress": round(min(len(lessons) / baseline.spec.enough, 1.0), 2),
    }


def _ends(values: list[float]) -> list[float] | None:
    return [rounded(end) for end in (min(values), max(values))] if values else None
