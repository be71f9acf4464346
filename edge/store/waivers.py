"""The alarms that were called false, as a file among the baselines. It needs no NumPy."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from drivers.errors import RunError
from edge.baseline.waivers import Waiver
from edge.findings import Symptom
from edge.store.baseline_summary import FOLDER
from edge.store.files import write_whole

NAME = "called-false.json"
VERSION = 1


def read_waivers(directory: Path) -> list[Waiver]:
    """Of this state directory, oldest first. Raises RunError."""
    path = directory / FOLDER / NAME
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > VERSION:
            raise RunError(f"{path}: a newer statorwatch wrote this; upgrade")
        return [
            Waiver(**entry | {"symptoms": tuple(map(Symptom.from_json, entry["symptoms"]))})
            for entry in stored["alarms"]
        ]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise RunError(
            f"{path} cannot be read ({error}), so alarms that were called false may return; "
            "restore it from a backup, or delete it"
        ) from error


def write_waivers(folder: Path, waivers: list[Waiver]) -> None:
    """Raises OSError."""
    stored = {"version": VERSION, "alarms": [as_json(waiver) for waiver in waivers]}
    write_whole(folder / NAME, json.dumps(stored, indent=1, allow_nan=False).encode())


def as_json(waiver: Waiver) -> dict[str, Any]:
    return asdict(waiver) | {"symptoms": [symptom.to_json() for symptom in waiver.symptoms]}


def in_words(entry: dict[str, Any]) -> str:
    """One of `as_json`, in a line."""
    origin = "" if entry["origin"] == "measured" else f" ({entry['origin']})"
    return (
        f"#{entry['id']} {entry['fault']} on {entry['component']}{origin}: called false "
        f"{entry['at']} by {entry['who']}: {entry['note']}"
    )
