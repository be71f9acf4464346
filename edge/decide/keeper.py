"""The evidence that outlasts a restart, as strict JSON values: triggers, methods' states, and
what waits to be confirmed.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from edge.decide.confirmation import Case, Confirmation
from edge.decide.detector import Detector
from edge.decide.trigger import Look, Trigger
from edge.decide.upgrade import from_version_1
from edge.decide.watch import Watch
from edge.findings import Subject

VERSION = 2
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def snapshot(detectors: Iterable[Detector], confirmation: Confirmation) -> dict[str, Any]:
    saved = {detector.name: [_saved(watch) for watch in detector.watches] for detector in detectors}
    cases = _adapter(list[Case]).dump_python(confirmation.state, mode="json")
    return {"version": VERSION, "detectors": saved, "cases": cases}


def restore(
    detectors: Iterable[Detector], confirmation: Confirmation, saved: dict[str, Any]
) -> None:
    """Only for a snapshot that was made with the same machine and options."""
    confirmation.state = _adapter(list[Case]).validate_python(saved.get("cases", []))
    for detector in detectors:
        if "version" in saved:
            entries = saved["detectors"].get(detector.name)
        else:
            entries = from_version_1(detector, saved)
        for watch, entry in zip(detector.watches, entries or (), strict=bool(entries)):
            _restore(watch, entry)


def without_triggers(saved: dict[str, Any]) -> dict[str, Any]:
    """So that a history's next recording is judged by itself."""
    detectors = saved["detectors"].items()
    bare = {name: [{"state": entry["state"]} for entry in entries] for name, entries in detectors}
    return saved | {"detectors": bare}


def _saved(watch: Watch) -> dict[str, Any]:
    triggers = [
        [*subject, indicator, asdict(trigger) | {"recent": [*map(list, trigger.recent)]}]
        for (subject, indicator), trigger in watch.triggers.items()
        if trigger.severity or trigger.recent[-1].score >= 1
    ]
    state = watch.method.state
    return {
        "triggers": triggers,
        "state": state and _adapter(type(state)).dump_python(state, mode="json"),
    }


def _restore(watch: Watch, entry: dict[str, Any]) -> None:
    for fault, component, indicator, fields in entry.get("triggers", ()):
        trigger = Trigger(**fields | {"recent": [Look(*look) for look in fields["recent"]]})
        watch.restore((Subject(fault, component), indicator), trigger)
    if entry.get("state"):
        watch.method.state = _adapter(type(watch.method.state)).validate_python(entry["state"])
