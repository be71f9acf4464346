"""Decides which relays are energised, and keeps the boards in that state.

The loop only leaves its wishes here. Each board has a thread that carries them out, so a dead
board delays neither acquisition nor another board.
"""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from drivers.errors import RunError
from drivers.relays.base import Board, RelaySettings
from edge.findings import RANK, Severity

log = logging.getLogger(__name__)

FROZEN_S = 15.0  # a loop that has not come round for this long is not running

Change = tuple[str, bool]  # a relay's name, and whether it is now energised


@dataclass(frozen=True)
class Timing:
    reassert_s: float = 5.0  # a board that lost power is put right within this time
    first_retry_s: float = 0.5  # doubles with each failure, up to reassert_s
    frozen_s: float = FROZEN_S
    hung_s: float = 10.0  # a driver that has not returned by now is reported
    close_s: float = 4.0


def by_board(settings: Iterable[RelaySettings]) -> list[list[RelaySettings]]:
    """The relays, grouped by the board that carries them."""
    groups: dict[Hashable, list[RelaySettings]] = {}
    for relay in settings:
        groups.setdefault((relay.type, relay.device()), []).append(relay)
    return list(groups.values())


class RelayBank:
    """All of a site's relays. No device is touched before the first `update`."""

    def __init__(self, settings: Sequence[RelaySettings], timing: Timing | None = None) -> None:
        self.working: bool | None = None  # for "system" relays; if not set, they follow `running`
        self._settings = tuple(settings)
        self._timing = timing or Timing()
        self._workers = [_Worker(group, self._timing) for group in by_board(settings)]
        self._wanted = {relay.name: False for relay in settings}
        self._inputs: tuple[list[tuple[str, Severity]], bool, bool] | None = None
        self._deadline = 0.0
        self._closed = False

    def update(self, alarms: Iterable[tuple[str, Severity]], running: bool) -> list[Change]:
        """Follow these (fault, severity) pairs. Never blocks. Returns what changed.

        `running` says that the monitor is judging.
        A heartbeat counts as energised for as long as it beats.
        """
        if self._closed:
            return []
        self._deadline = time.monotonic() + self._timing.frozen_s
        dropped = [worker for worker in self._workers if worker.renew(self._deadline)]
        changes: list[Change] = []
        if dropped and self._inputs:  # while the loop was frozen: put that on record
            changes += self._follow(self._inputs[0], running=False, working=False)
        inputs = list(alarms), running, running if self.working is None else self.working
        if inputs != self._inputs:
            changes += self._follow(*inputs)
        return changes

    def states(self) -> dict[str, bool]:
        """What each relay should be. `problems` names those that may not be."""
        frozen = time.monotonic() > self._deadline
        return {
            relay.name: self._wanted[relay.name] and not (frozen and relay.fail_safe)
            for relay in self._settings
        }

    def problems(self) -> dict[str, str]:
        """Cause and remedy for each relay that could not be switched at the last attempt."""
        return {name: text for worker in self._workers for name, text in worker.problems().items()}

    def board(self, name: str) -> Board:
        """The board that carries a relay, such as a simulated one with its history."""
        return next(worker.board for worker in self._workers if name in worker.outputs)

    def close(self) -> list[Change]:
        """Deliver waiting switches and drop the fail-safe outputs. Alarm relays stay put."""
        if self._closed or self._inputs is None:
            self._closed = True
            return []
        self._closed = True
        changes = self._follow(self._inputs[0], running=False, working=False)
        for worker in self._workers:
            worker.finish()
        give_up = time.monotonic() + self._timing.close_s
        for worker in self._workers:
            worker.join(max(0.0, give_up - time.monotonic()))
            if worker.is_alive():
                worker.abandon()
        return changes

    def _follow(
        self, alarms: list[tuple[str, Severity]], running: bool, working: bool
    ) -> list[Change]:
        self._inputs = (alarms, running, working)
        wanted = {
            relay.name: is_energised(relay, alarms, running, working) for relay in self._settings
        }
        changes = [(name, on) for name, on in wanted.items() if on != self._wanted[name]]
        self._wanted = wanted
        for worker in self._workers:
            worker.want(wanted)
        return changes


def is_energised(
    relay: RelaySettings, alarms: list[tuple[str, Severity]], running: bool, working: bool = False
) -> bool:
    if relay.when == "system" or relay.when == "system_heartbeat":
        return working
    if relay.when == "running" or relay.when == "heartbeat":
        return running
    return any(
        RANK[severity] >= RANK[relay.when] and (relay.faults is None or fault in relay.faults)
        for fault, severity in alarms
    )


@dataclass
class _Output:
    relay: RelaySettings
    wanted: bool | None = None
    # Switches that the board has yet to make. Short, since only the latest few can matter.
    waiting: deque[bool] = field(default_factory=lambda: deque(maxlen=4))
    level: bool = False  # the last that was sent
    due: float = 0.0  # when to send again unasked
    retry_s: float = 0.0
    problem: str = ""


class _Worker(threading.Thread):
    """Keeps one board in the wanted state. Holds its lock only while it does no I/O."""

    def __init__(self, relays: Sequence[RelaySettings], timing: Timing) -> None:
        super().__init__(name=f"relay {relays[0].name}", daemon=True)
        self.board = relays[0].build()
        self.outputs = {relay.name: _Output(relay) for relay in relays}
        self._deadline = 0.0  # after this, the loop counts as frozen
        self._dropped = False
        self._timing = timing
        self._wake = threading.Condition()
        self._finishing = False
        self._busy_since: float | None = None

    def renew(self, deadline: float) -> bool:
        """Returns whether the last deadline passed, and made an output drop."""
        with self._wake:
            dropped, self._dropped, self._deadline = self._dropped, False, deadline
        return dropped

    def want(self, wanted: dict[str, bool]) -> None:
        with self._wake:
            for name, output in self.outputs.items():
                if wanted[name] != output.wanted:
                    output.wanted = wanted[name]
                    if output.problem:  # a board that comes back must not replay the past
                        output.waiting.clear()
                    output.waiting.append(wanted[name])
            self._wake.notify()
        if self.ident is None:
            self.start()

    def finish(self) -> None:
        with self._wake:
            self._finishing = True
            for output in self.outputs.values():
                if output.problem and not output.waiting:
                    output.waiting.append(bool(output.wanted))
            self._wake.notify()

    def abandon(self) -> None:
        for name, output in self.outputs.items():
            if not output.problem:
                output.problem = "the board did not answer in time; check its cable and its power"
                log.error('relay "%s" may not have switched: %s', name, output.problem)

    def problems(self) -> dict[str, str]:
        since = self._busy_since
        if since is not None and time.monotonic() - since > self._timing.hung_s:
            return dict.fromkeys(self.outputs, "its driver hangs; unplug the board and replug it")
        return {name: output.problem for name, output in self.outputs.items() if output.problem}

    def run(self) -> None:
        while job := self._next_job():
            self._send(*job)
        with contextlib.suppress(Exception):
            self.board.close()

    def _next_job(self) -> tuple[_Output, bool] | None:
        with self._wake:
            while True:
                now = time.monotonic()
                frozen = now > self._deadline
                if frozen:
                    self._drop_fail_safe()
                # A contact that fails must not keep a sound one on the same board waiting.
                for output in sorted(self.outputs.values(), key=lambda o: (bool(o.problem), o.due)):
                    if output.waiting:
                        return output, output.waiting.popleft()
                if self._finishing:
                    return None
                output = min(self.outputs.values(), key=lambda o: o.due)
                if output.due <= now:
                    toggle = output.relay.beats and output.level
                    return output, bool(output.wanted) and not toggle
                self._wake.wait((output.due if frozen else min(output.due, self._deadline)) - now)

    def _drop_fail_safe(self) -> None:
        for output in self.outputs.values():
            if output.relay.fail_safe and output.wanted:
                output.wanted, self._dropped = False, True
                output.waiting.clear()
                output.waiting.append(False)

    def _send(self, output: _Output, level: bool) -> None:
        self._busy_since = time.monotonic()
        try:
            self.board.set(output.relay, level)
            problem = ""
        except RunError as error:
            problem = str(error)
        except Exception as error:  # whatever a vendor's library throws, the relay is retried
            problem = f"its driver failed ({type(error).__name__}: {error})"
        self._busy_since = None
        timing, before = self._timing, output.problem
        with self._wake:
            output.problem = problem
            if problem:
                if self._finishing and not before:  # one more try, since there is no later
                    output.waiting.append(bool(output.wanted))
                while len(output.waiting) > 1:
                    output.waiting.popleft()
                pause_s = min(2 * output.retry_s or timing.first_retry_s, timing.reassert_s)
                output.retry_s = pause_s
            else:
                output.level, output.retry_s = level, 0.0
                beating = output.relay.beats and output.wanted
                pause_s = output.relay.heartbeat_s if beating else timing.reassert_s
            output.due = time.monotonic() + pause_s
        if problem and not before:
            log.error('relay "%s" cannot be switched: %s', output.relay.name, problem)
        elif before and not problem:
            log.info('relay "%s" works again', output.relay.name)
