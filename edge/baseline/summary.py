"""How far each baseline has got, as strict JSON values."""

import math
from typing import Any

from edge.baseline.baseline import Baseline
from edge.baseline.memory import HEALTHY


def summarise(baseline: Baseline) -> dict[str, Any]:
    memory = baseline.memory
    ready = [cell for cell in memory.cells if cell.ready]
    learning = [cell for cell in memory.cells if not cell.ready and not cell.refused]
    return {
        "name": baseline.spec.name,
        "faults": list(baseline.spec.faults),
        "observations": sum(cell.count for cell in memory.cells),
        "points_ready": len(ready),
        "points_learning": len(learning),
        "points_refused": sum(cell.refused for cell in memory.cells),
        "progress": round(max(map(baseline.progress, learning), default=float(bool(ready))), 2),
        "coverage": None if baseline.coverage is None else round(baseline.coverage, 2),
        "speed_rpm": _ends([c.point.speed_rpm for c in ready if c.point.speed_rpm]),
        "current_a": _ends([c.point.load_a / math.sqrt(2) for c in ready if c.point.load_a]),
        "paused": baseline.paused,
        "full": baseline.full,
        "fault_examples": {
            label: len(reservoir.examples)
            for label, reservoir in memory.reservoirs.items()
            if label != HEALTHY
        },
    }


def _ends(values: list[float]) -> list[float] | None:
    return [float(f"{end:.4g}") for end in (min(values), max(values))] if values else None
