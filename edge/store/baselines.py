"""Baselines in the state directory: a file each, named by what the baseline depends on.

A changed description leads to another file name, so the old data is set aside without being
touched, and comes back if the change is undone.
"""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drivers.errors import RunError
from edge.baseline.baseline import Baseline, Policy
from edge.baseline.book import Baselines
from edge.baseline.memory import Memory
from edge.baseline.spec import Spec
from edge.baseline.summary import summarise
from edge.config.schema import Config
from edge.store.baseline_file import UnreadableError, decode, encode
from edge.store.baseline_summary import FOLDER, SUMMARY, VERSION, read_summary
from edge.store.files import make_directory, write_whole
from edge.store.lock import Lock, LockedError

# An SD card wears with every write. What a power cut loses is simply learned again.
SAVE_NEW_POINT_S = 300.0
SAVE_PROGRESS_S = 3600.0
BYTES_PER_S = 5e6 / 86400
BYTES_PER_FILE = 8192  # what the file system adds to each write


class Shelf:
    """The folder of baseline files. Reading creates nothing; write only while it is locked.

    What a `simulated` source teaches goes into files of its own, which a real machine never uses.
    """

    def __init__(self, directory: Path, simulated: bool = False) -> None:
        self._simulated = simulated
        self.folder = directory / FOLDER
        self._notices: list[str] = []
        self._unreadable: set[Path] = set()
        self._edited = False

    def open(self, policy: Policy) -> Baselines:
        baselines = Baselines(policy, self._recall)
        self._notices, self._unreadable = baselines.notices, set()
        return baselines

    @property
    def edition(self) -> bytes:
        """Changes whenever a command edits the folder, which tells the service to read it anew."""
        try:
            return (self.folder / "edition").read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return b""

    def lock(self, wait_s: float) -> Lock:
        make_directory(self.folder.parent)
        return Lock(self.folder, wait_s)

    @contextmanager
    def editing(self) -> Iterator[None]:
        """For commands, which may run beside the service."""
        try:
            with self.lock(wait_s=30):
                self._edited = False
                try:
                    yield
                finally:
                    if self._edited:
                        write_whole(self.folder / "edition", os.urandom(8).hex().encode())
        except LockedError:
            raise RunError(
                f"another statorwatch learn is at work in {self.folder}; try again when it ends"
            ) from None
        except OSError as error:
            raise RunError(
                f"cannot write the baselines in {self.folder} ({error.strerror}); "
                "check the disk, and that you may write there"
            ) from error

    def save(self, baseline: Baseline) -> int:
        """Gives the number of bytes written."""
        self._edited = True
        path = self._path(baseline.spec, self._simulated)
        if path in self._unreadable and path.exists():
            self._retire([path])
        self._unreadable.discard(path)
        data = encode(baseline.spec, baseline.memory)
        write_whole(path, data)
        return len(data)

    def save_summary(self, summary: dict[str, Any]) -> None:
        write_whole(self.folder / SUMMARY, json.dumps(summary, allow_nan=False).encode())

    def reset(self, fault: str | None) -> tuple[list[str], Path | None]:
        """Retire the baselines that serve one fault, or all. Gives their names and new folder."""
        self._edited = True  # even with no file, for the service may hold unsaved data
        paths = [p for p in sorted(self.folder.glob("*.npz")) if not fault or _serves(p, fault)]
        if not paths:
            return [], None
        retired = self._retire(paths)
        if summary := read_summary(self.folder.parent):
            kept = [entry for entry in summary["baselines"] if fault not in entry["faults"]]
            self.save_summary(
                summary | {"baselines": kept if fault else [], "paused": "", "notices": []}
            )
        return list(dict.fromkeys(path.name.split(".")[0] for path in paths)), retired

    def _path(self, spec: Spec, simulated: bool) -> Path:
        stem = re.sub(r"[^\w-]+", "_", spec.name, flags=re.ASCII)[:80]
        return self.folder / f"{stem}.{spec.fingerprint}{'.simulated' * simulated}.npz"

    def _recall(self, spec: Spec) -> Memory | None:
        path, simulated = self._path(spec, False), self._path(spec, True)
        try:
            if self._simulated and _written_ns(simulated) > _written_ns(path):
                path = simulated
            memory = decode(path.read_bytes())[1]
            if any(len(cell.high) != spec.size for cell in memory.cells):
                raise UnreadableError("is damaged")
            return memory
        except (FileNotFoundError, NotADirectoryError):
            others = self.folder.glob(f"{path.name.split('.')[0]}.*.npz")
            if simulated.exists():
                self._notices.append(
                    f"the {spec.name} baseline is set aside, because it was learned from the "
                    "simulator; the real machine must be learned anew"
                )
            elif any(others):
                self._notices.append(
                    f"the {spec.name} baseline is set aside, because the machine's description or "
                    f"the method has changed since it was learned; it stays in {self.folder} and "
                    "returns if the change is undone; otherwise it must be learned again"
                )
        except (UnreadableError, OSError) as error:
            why = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else error
            self._unreadable.add(path)
            self._notices.append(
                f"the {spec.name} baseline {path} {why}; the file is kept but not used; "
                "restore it from a backup, or learn again"
            )
        return None

    def _retire(self, paths: list[Path]) -> Path:
        retired = self.folder / f"retired-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
        make_directory(retired)
        for path in paths:
            path.rename(retired / path.name)
        return retired


def _written_ns(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0


def _shelf_for(config: Config) -> Shelf:
    return Shelf(config.storage.directory, simulated=config.source.type == "simulator")


def _serves(path: Path, fault: str) -> bool:
    try:
        return fault in decode(path.read_bytes())[0]
    except UnreadableError:
        return False


def summary_of(baselines: Baselines) -> dict[str, Any]:
    return {
        "version": VERSION,
        "paused": baselines.paused,
        "baselines": [summarise(baseline) for baseline in baselines.in_use.values()],
        "notices": list(baselines.notices),
    }


def load_baselines(config: Config) -> Baselines:
    """For judging only. Each baseline is read, and adds any notice, as its detector is built."""
    return _shelf_for(config).open(Policy())


class BaselineKeeper:
    """The service's baselines. A failing disk becomes a notice, never an exception."""

    def __init__(self, config: Config, clock: Callable[[], float] = time.monotonic) -> None:
        self._shelf = _shelf_for(config)
        self._learning = config.learning
        self._clock = clock
        self._news: list[str] = []
        self._told = 0
        self._trouble = ""
        try:
            self._edition = self._shelf.edition
        except OSError:
            self._edition = b""
        self._open()

    @property
    def edition(self) -> str:
        """Changes with each `learn` or reset, after which older evidence no longer holds."""
        return self._edition.hex()

    def sync(self) -> bool:
        """Call every few seconds. True means that `baselines` has been replaced."""
        return self._sync(closing=False)

    def close(self) -> None:
        self._sync(closing=True)

    def take_notices(self) -> list[str]:
        """The messages that have arisen since the last call."""
        notices = self._news + self.baselines.notices[self._told :]
        self._news, self._told = [], len(self.baselines.notices)
        return notices

    def summary(self) -> dict[str, Any]:
        summary = summary_of(self.baselines)
        summary["notices"] += filter(None, [self._trouble])
        return summary

    def _open(self) -> None:
        policy = Policy(
            "unattended" if self._learning.enabled else "fixed",
            point_s=self._learning.minutes_per_point * 60,
            quarantine_s=self._learning.quarantine_minutes * 60,
            commissioning_s=self._learning.commissioning_hours * 3600,
        )
        self.baselines = self._shelf.open(policy)
        self._told = 0
        self._saved: dict[Baseline, tuple[int, float]] = {}
        self._saved_at_s = self._clock()
        self._rest_s = 0.0  # the last save's share of the day's bytes
        self._completed = 0

    def _sync(self, closing: bool) -> bool:
        completed = sum(baseline.completed for baseline in self.baselines.in_use.values())
        wait_s = SAVE_NEW_POINT_S if completed > self._completed else SAVE_PROGRESS_S
        due = closing or self._clock() - self._saved_at_s >= max(wait_s, self._rest_s)
        try:
            if not due and self._shelf.edition == self._edition:
                return False
            with self._shelf.lock(wait_s=0):
                if (edition := self._shelf.edition) != self._edition:
                    self._edition = edition
                    self._open()
                    self._news.append("the baselines were changed by statorwatch learn")
                    return True
                self._save(closing)
            self._completed, self._trouble = completed, ""
        except LockedError:
            return False
        except OSError as error:
            if not self._trouble:
                self._trouble = (
                    f"cannot save the baselines in {self._shelf.folder} ({error.strerror}); "
                    "what has been learned stays in use until the next restart; check the disk"
                )
                self._news.append(self._trouble)
        self._saved_at_s = self._clock()
        return False

    def _save(self, closing: bool) -> None:
        # Age matters only until commissioning ends; after that, a frozen baseline is not rewritten.
        oldest_s = self.baselines.policy.commissioning_s + 1
        wrote = 0
        for baseline in self.baselines.in_use.values():
            state = baseline.revision, min(baseline.memory.age_s, oldest_s)
            if state != self._saved.get(baseline, (0, min(baseline.first_age_s, oldest_s))):
                wrote += self._shelf.save(baseline) + BYTES_PER_FILE
                self._saved[baseline] = state
        self._rest_s = wrote / BYTES_PER_S
        if wrote or (closing and self.baselines.in_use):
            self._shelf.save_summary(summary_of(self.baselines))
