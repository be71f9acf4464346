"""The [learning] table."""

from pydantic import Field

from drivers.settings import Table


class Learning(Table):
    enabled: bool = Field(True, description="true lets `run` learn; false leaves it to `learn`")
    minutes_per_point: float = Field(
        2.0, ge=0.5, le=10_080, description="the least running time to learn one operating point"
    )
    quarantine_minutes: float = Field(
        2.0, ge=0.5, le=60, description="how long no finding must follow what is learned"
    )
    commissioning_hours: float = Field(
        24.0, gt=0, le=8766, description="after this, new operating points must match old ones"
    )
