"""The [storage] table."""

from pathlib import Path

from pydantic import Field

from drivers.settings import ConfigPath, Table
from edge.config.text import DEFAULT_STATE_DIRECTORY


class Storage(Table):
    directory: ConfigPath = Field(
        Path(DEFAULT_STATE_DIRECTORY),
        validate_default=True,
        description="the folder for the log and the baselines",
    )
    max_size_mb: float = Field(
        500, ge=10, le=1e7, description="the megabytes that the folder may take, such as 500"
    )
