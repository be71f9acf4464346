"""The [vibration] table."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from drivers.settings import Name, Problem, Table
from edge.config.tables import suggestion
from edge.config.text import Location
from edge.detectors.vibration_options import Limit, VibrationOptions

_SUCH_AS = "such as { warning = 6, alarm = 10 }"


class Steps(Table):
    warning: float = Field(gt=0, description="the level that raises a warning")
    alarm: float | None = Field(None, gt=0, description="the level that raises an alarm")

    def problems(self) -> Iterator[Problem]:
        if self.alarm is not None and self.alarm < self.warning:
            yield Problem(
                "alarm",
                f"alarm = {self.alarm:g} is below warning = {self.warning:g}; are they swapped?",
            )


class Limits(Table):
    velocity_mm_s: Steps | None = Field(None, description=f"limits of RMS velocity, {_SUCH_AS}")
    acceleration_m_s2: Steps | None = Field(
        None, description=f"limits of RMS acceleration, {_SUCH_AS}"
    )
    crest_factor: Steps | None = Field(None, description=f"limits of peak over RMS, {_SUCH_AS}")
    kurtosis: Steps | None = Field(None, description=f"limits of kurtosis, {_SUCH_AS}")

    def limits(self) -> dict[str, Limit]:
        return {key: Limit(v.warning, v.alarm) for key, v in self if isinstance(v, Steps)}


class ChannelLimits(Limits):
    name: Name = Field(description="the name of a vibration [[channel]]")


class Vibration(Limits):
    method: Literal["default", "published"] = Field(
        "default", description='"default", or "published" for the method of Ma et al. (2017)'
    )
    rest_s: float = Field(
        0.0, ge=0, le=86400, description="seconds to leave out after each look, on a slow computer"
    )
    velocity_band_hz: list[Annotated[float, Field(ge=2, le=100_000)]] = Field(
        [10.0, 1000.0],
        min_length=2,
        max_length=2,
        description="the band over which velocity is measured, such as [10, 1000]",
    )
    channel: list[ChannelLimits] = Field(
        [], description="one [[vibration.channel]] table for each sensor with limits of its own"
    )

    def problems(self) -> Iterator[Problem]:
        if self.velocity_band_hz[0] >= self.velocity_band_hz[1]:
            yield Problem("velocity_band_hz", "velocity_band_hz must give the lower edge first")

    def channel_problems(self, names: Sequence[str]) -> Iterator[tuple[Location, Problem]]:
        """`names` are those of the vibration channels."""
        for index, entry in enumerate(self.channel):
            where = ("vibration", "channel", index)
            if entry.name not in names:
                text = f'no vibration channel is named "{entry.name}"'
                yield where, Problem("name", f"{text}; {suggestion(entry.name, names)}")
            elif any(entry.name == earlier.name for earlier in self.channel[:index]):
                yield where, Problem("name", f'"{entry.name}" is listed twice; keep one')

    def options(self) -> VibrationOptions:
        return VibrationOptions(
            method=self.method,
            rest_s=self.rest_s,
            velocity_band_hz=(self.velocity_band_hz[0], self.velocity_band_hz[1]),
            limits=self.limits(),
            channel_limits={entry.name: entry.limits() for entry in self.channel},
        )
