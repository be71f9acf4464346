"""What a repair does, the same with or without a running service."""

from collections.abc import Callable
from dataclasses import dataclass, field

from drivers.errors import InputError
from edge.alarms.book import AlarmBook
from edge.alarms.records import Event, Request
from edge.faults import LEVEL
from edge.findings import Subject
from edge.forecast.indicators import indicator_of, renews
from edge.machine import Machine
from edge.store.baseline_file import Scope
from edge.store.log import Log
from edge.verdict.parts import KINDS, Part, find_part, rests_on

MOST_NAMED = 6  # baselines; a current's sensor may be behind dozens

Renew = Callable[[Callable[[Scope], bool]], list[str]]  # retires baselines, and gives their names


@dataclass(frozen=True)
class Done:
    """What came of a request."""

    events: list[Event] = field(default_factory=list)
    forget: list[Subject] = field(default_factory=list)  # whose evidence must go
    lines: list[str] = field(default_factory=list)


def repair(request: Request, machine: Machine, book: AlarmBook, log: Log, renew: Renew) -> Done:
    """Raises InputError or RunError before it changes anything."""
    if not request.note.strip():
        raise InputError('say what was done, as in --note "bearing replaced"')
    part = find_part(machine, request.component, request.kind, [a.subject for a in book.alarms])
    others = [a for a in book.alarms if a.seen_by and not part.owns(a.subject)]

    def is_void(scope: Scope) -> bool:
        """One that another part's alarm rests on is kept, unless its sensor has been replaced."""
        needed = part.kind != "channel" and any(rests_on(a.subject, *scope) for a in others)
        return part.shaped(*scope) and not needed

    renewed = renew(is_void)
    events = book.repair(part, request.who, request.note)
    log.add_repair(part.kind, part.name, request.who, request.note)
    log.add_note("repair", f"{part} was repaired, says {request.who}: {request.note}")
    _drop_forecast(log, part, machine)
    lines = [f"Recorded the repair of {part}; its evidence starts anew."]
    if renewed:
        more = f" and {len(renewed) - MOST_NAMED} more" * (len(renewed) > MOST_NAMED)
        lines.append(f"To be learned again: {', '.join(renewed[:MOST_NAMED])}{more}.")
    lines += [
        f"Alarm {a.id} ({a.fault} on {a.component}) is not this part's, and stands." for a in others
    ]
    return Done(events, _subjects(part), lines)


def _drop_forecast(log: Log, part: Part, machine: Machine) -> None:
    """The saved one is what `status` shows until the service has worked out the next."""
    if last := log.read(lambda reader: reader.saved("status"), None):
        rows = last.get("forecast", ())
        kept = [row for row in rows if not renews(part, indicator_of(row), machine)]
        log.save("status", last | {"forecast": kept})


def _subjects(part: Part) -> list[Subject]:
    components = (part.name, "stator") if part.kind == "generator" else (part.name,)
    own = [Subject(fault, component) for fault in KINDS[part.kind] for component in components]
    return own + [Subject(LEVEL, sensor) for sensor in part.heard_by]
