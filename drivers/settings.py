"""What every table of the config file has in common."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Problem(NamedTuple):
    """A mistake at `key` (empty for the whole table). The text gives cause and remedy."""

    key: str
    text: str


class Table(BaseModel):
    """One TOML table. A field's `description` is shown as the remedy when its value is wrong."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    def problems(self) -> Iterator[Problem]:
        """Mistakes that lie between this table's keys rather than in one of them."""
        return iter(())


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError("must be one line of visible text")
    return name


ConfigPath = Annotated[Path, Field(strict=False), AfterValidator(_from_config_folder)]
Name = Annotated[str, Field(max_length=120), AfterValidator(_printable)]
