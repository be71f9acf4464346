"""The [vibration] table."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from drivers.settings import Name, Problem, Table
from edge.config.tables import suggestion
from edge.config.text import Location
from edge.options import (
    ACCELERATION,
    SETTLED_REST_S,
    VELOCITY,
    Band,
    Limit,
    VibrationOptions,
)

_SUCH_AS = "such as { warning = 6, alarm = 10 }"
_PERIOD = "seconds over which RMS values are averaged, such as 60 or 600"


def _rising(edges: list[float]) -> list[float]:
    if edges[0] >= edges[1]:
        raise ValueError("must give the lower edge first")
    return edges


Edges = Annotated[
    list[Annotated[float, Field(ge=0.1, le=100_000)]],
    Field(min_length=2, max_length=2),
    AfterValidator(_rising),
]


def _swapped(warning: float, alarm: float | None) -> Iterator[Problem]:
    if alarm is not None and alarm < warning:
        yield Problem(
            "alarm", f"alarm = {alarm:g} is below warning = {warning:g}; are they swapped?"
        )


class Steps(Table):
    warning: float = Field(gt=0, description="the level that raises a warning")
    alarm: float | None = Field(None, gt=0, description="the level that raises an alarm")

    def problems(self) -> Iterator[Problem]:
        return _swapped(self.warning, self.alarm)


class FurtherBand(Table):
    quantity: Literal["acceleration", "velocity"] = Field(description="what to measure")
    band_hz: Edges = Field(description="the band's edges, from 0.1 Hz up, such as [0.1, 10]")
    period_s: float | None = Field(None, ge=10, le=3600, description=_PERIOD)
    warning: float | None = Field(None, gt=0, description="the warning level, in m/s2 or mm/s")
    alarm: float | None = Field(None, gt=0, description="the alarm level, in m/s2 or mm/s")

    @property
    def name(self) -> str:
        unit = "mm_s" if self.quantity == "velocity" else "m_s2"
        return f"{self.quantity}_{self.band_hz[0]:g}_to_{self.band_hz[1]:g}_hz_{unit}"

    def problems(self) -> Iterator[Problem]:
        if self.warning:
            yield from _swapped(self.warning, self.alarm)
        elif self.alarm:
            yield Problem("alarm", "has an alarm level but no warning level; add warning")


class Limits(Table):
    velocity_mm_s: Steps | None = Field(None, description=f"limits of RMS velocity, {_SUCH_AS}")
    acceleration_m_s2: Steps | None = Field(
        None, description=f"limits of RMS acceleration, {_SUCH_AS}"
    )
    crest_factor: Steps | None = Field(None, description=f"limits of peak over RMS, {_SUCH_AS}")
    kurtosis: Steps | None = Field(None, description=f"limits of kurtosis, {_SUCH_AS}")
    velocity_band_hz: Edges = Field(
        [10.0, 1000.0], description="the band over which velocity is measured, such as [10, 1000]"
    )
    acceleration_band_hz: Edges | None = Field(
        None, description="the band over which acceleration is measured, such as [0.1, 10]"
    )
    period_s: float | None = Field(None, ge=10, le=3600, description=_PERIOD)
    band: list[FurtherBand] = Field(
        [], max_length=8, description="one table for each further band to evaluate"
    )

    def problems(self) -> Iterator[Problem]:
        if len({band.name for band in self.band}) < len(self.band):
            yield Problem("band", "one band is listed twice for the same quantity; keep one")

    def limits(self) -> dict[str, Limit]:
        plain = {key: Limit(v.warning, v.alarm) for key, v in self if isinstance(v, Steps)}
        return plain | {b.name: Limit(b.warning, b.alarm) for b in self.band if b.warning}

    def bands(self, general: "Limits") -> list[Band]:
        """What this table leaves out is as in `general`."""
        period_s = self.period_s or general.period_s
        own = "velocity_band_hz" in self.model_fields_set
        wanted = [
            (VELOCITY, True, (self if own else general).velocity_band_hz, None),
            (ACCELERATION, False, self.acceleration_band_hz or general.acceleration_band_hz, None),
            *(
                (b.name, b.quantity == "velocity", b.band_hz, b.period_s)
                for b in (*general.band, *self.band)
            ),
        ]
        return [
            Band(name, velocity, (edges[0], edges[1]) if edges else None, own_s or period_s)
            for name, velocity, edges, own_s in wanted
        ]


class ChannelLimits(Limits):
    name: Name = Field(description="the name of a vibration [[channel]]")


class Vibration(Limits):
    method: Literal["default", "published"] = Field(
        "default", description='"default", or "published" for the method of Ma et al. (2017)'
    )
    rest_s: float = Field(
        0.0, ge=0, le=86400, description="seconds to leave out after each look, on a slow computer"
    )
    channel: list[ChannelLimits] = Field(
        [], description="one [[vibration.channel]] table for each sensor with limits of its own"
    )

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
        never_rests = "rest_s" in self.model_fields_set and not self.rest_s
        return VibrationOptions(
            method=self.method,
            rest_s=self.rest_s,
            settled_rest_s=0.0 if never_rests else SETTLED_REST_S,
            velocity_band_hz=(self.velocity_band_hz[0], self.velocity_band_hz[1]),
            limits=self.limits(),
            channel_limits={entry.name: entry.limits() for entry in self.channel},
            bands=self.bands(self),
            channel_bands={entry.name: entry.bands(self) for entry in self.channel},
        )
