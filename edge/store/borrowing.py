"""Takes a sister turbine's baselines, to judge by until this one has its own."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from drivers.errors import InputError, RunError
from edge.alarms.records import one_line
from edge.baseline.baseline import Baseline
from edge.baseline.memory import Memory
from edge.baseline.spec import Spec
from edge.baseline.taint import taints
from edge.config.schema import Config
from edge.findings import Subject
from edge.store import schema, waivers
from edge.store.baseline_file import UnreadableError
from edge.store.baseline_store import BaselineStore
from edge.store.baseline_summary import COPIES, FOLDER, SUMMARY, read_summary
from edge.store.files import ZIP_DAMAGE
from edge.store.spare import read_spare

MOST_BYTES = 200_000_000  # with their copies
MOST_NAME = 60
OTHER_DESCRIPTION = "the sister's description of it differs, or its sample rate or release"


class Loan(NamedTuple):
    """A sister's cells for one baseline, or else why there are none."""

    memory: Memory | None = None
    simulated: bool = False
    refusal: str = ""


class Sister:
    """Only reads its state directory."""

    def __init__(self, directory: Path, unnamed: str, config: Config) -> None:
        """`config` is the borrower's."""
        self._store, self._config = BaselineStore(directory), config
        name = (read_summary(directory) or {}).get("turbine") or unnamed
        self.name = one_line(str(name))[:MOST_NAME]
        spare = read_spare(directory)
        alarms = [a.subject for a in (spare.alarms if spare else ()) if a.seen_by]
        try:
            called_false = [waiver.subject for waiver in waivers.read_waivers(directory)]
        except RunError as error:
            raise InputError(
                f"{self.name}'s {waivers.NAME} cannot be read; copy it again"
            ) from error
        self._doubts: dict[str, list[Subject]] = {
            "the sister has an alarm that may have spoilt it": alarms,
            "an alarm of the sister was called false, so it is unlike others there": called_false,
        }

    def lend(self, baseline: Baseline, beside: list[Spec]) -> Loan:
        """`beside` are all of the borrower's baselines."""
        spec = baseline.spec
        if not spec.sisters:
            return Loan(refusal="it differs too much from one sound turbine to the next")
        loan = self._learned(spec)
        if not loan.memory:
            return loan
        # A level depends on no geometry, but the sensor's other baselines tell what it hears.
        others = [one for one in beside if spec.sensors and one.sensors == spec.sensors]
        others = [one for one in others if one != spec and self._store.has_namesake(one)]
        if others and not any(self._store.kinds(one) for one in others):
            return Loan(refusal=OTHER_DESCRIPTION)
        for refusal, subjects in self._doubts.items():
            if any(taints(subject, spec, self._config.machine) for subject in subjects):
                return Loan(refusal=refusal)
        cells = [cell for cell in loan.memory.cells if cell.ready and not cell.unproved]
        if not cells:
            return Loan(refusal="the sister has yet to learn it")
        if not baseline.lacks(cells):
            return Loan(refusal="this turbine has its own")
        return loan._replace(memory=Memory(cells, lender=self.name))

    def _learned(self, spec: Spec) -> Loan:
        if not (kinds := self._store.kinds(spec)):
            differs = self._store.has_namesake(spec)
            return Loan(refusal=OTHER_DESCRIPTION if differs else "the sister has none")
        simulated = min(kinds)
        if simulated and not self._config.is_simulated:
            return Loan(refusal="the sister learned it from the simulator")
        try:
            return Loan(self._store.read(spec, simulated), simulated)
        except UnreadableError as error:
            return Loan(refusal=f"the sister's file {error}")


@contextmanager
def sister_at(path: Path, config: Config) -> Iterator[Sister]:
    """`path` is its state directory, or a backup. Raises InputError."""
    if path.resolve() == config.storage.directory.resolve():
        raise InputError(f"{path} is this turbine's own state directory; name a sister's")
    with TemporaryDirectory() as name:
        try:
            _copy(_state_in(path if path.is_dir() else zipfile.Path(path), path), Path(name), path)
        except OSError as error:
            raise InputError(
                f"{path}: cannot read it ({error.strerror}); check the path"
            ) from error
        except ZIP_DAMAGE as error:
            raise InputError(
                f"{path} is no backup, or is damaged ({error}); give a sister's state directory, "
                "or the file that statorwatch backup made of it"
            ) from error
        yield Sister(Path(name), path.resolve().name, config)


def _state_in(top: Path | zipfile.Path, path: Path) -> Path | zipfile.Path:
    """The state directory: this folder, the one round it, or one in it."""
    if isinstance(top, Path) and top.resolve().name == FOLDER:
        return top.resolve().parent
    if (top / FOLDER).is_dir():
        return top
    found = [folder for folder in top.iterdir() if (folder / FOLDER).is_dir()]
    if len(found) != 1:
        what = "several turbines' baselines" if found else "no baselines"
        raise InputError(f"{path} holds {what}; give one sister's state directory, or its backup")
    return found[0]


def _copy(state: Path | zipfile.Path, to: Path, path: Path) -> None:
    """Only what `Sister` reads, and by name alone, so that no path of an archive's is followed."""
    left = MOST_BYTES
    for folder in (".", FOLDER, f"{FOLDER}/{COPIES}"):
        (to / folder).mkdir(exist_ok=True)
        source = state if folder == "." else state / folder
        for file in source.iterdir() if source.is_dir() else ():
            named = file.name in (schema.OPEN_ALARMS_NAME, SUMMARY, waivers.NAME)
            if file.is_file() and (named or (folder != "." and file.name.endswith(".npz"))):
                with file.open("rb") as stream:
                    left -= (to / folder / file.name).write_bytes(stream.read(left + 1))
                if left < 0:
                    raise InputError(
                        f"{path} holds over {MOST_BYTES // 10**6} MB of baselines, more than any "
                        "turbine has; give a sister's state directory, or its backup"
                    )
