"""`inventory/`: an empty file named after each file of the state that must not go missing.

Without it, a state that has been lost looks like one that was never made. An empty file takes no
room, so it can mostly be made on a full disk too.
"""

import os
from contextlib import suppress
from pathlib import Path

from edge.store.files import make_directory, share

FOLDER = "inventory"


def listed(directory: Path) -> list[str]:
    with suppress(OSError):
        return sorted(os.listdir(directory / FOLDER))
    return []


def add(directory: Path, name: str) -> None:
    path = directory / FOLDER / name
    with suppress(OSError):  # whatever stops this stops the file too, whose writer reports it
        if not path.exists():
            make_directory(path.parent)
            path.touch()
            share(path)


def remove(directory: Path, name: str) -> None:
    """Before a file is put away on purpose. Raises OSError."""
    (directory / FOLDER / name).unlink(missing_ok=True)
