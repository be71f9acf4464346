"""The [[bearing]] table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from drivers.settings import Name, Problem, Table
from edge import machine

_SHEET_NAMES = {"bpfo": "outer", "bpfi": "inner", "bsf": "ball_spin", "ftf": "cage"}


def _own_names(orders: Any) -> Any:
    """Data sheets' names for the four orders, in either case."""
    if not isinstance(orders, dict):
        return orders
    renamed = {_SHEET_NAMES.get(key.lower(), key): order for key, order in orders.items()}
    if len(renamed) < len(orders):
        raise ValueError("gives one order under two names")
    return renamed


class Orders(Table):
    outer: float = Field(ge=0.5, le=500, description="the data sheet's BPFO over shaft speed")
    inner: float = Field(ge=0.5, le=500, description="the data sheet's BPFI over shaft speed")
    ball_spin: float = Field(ge=0.2, le=500, description="the data sheet's BSF over shaft speed")
    cage: float | None = Field(
        None, ge=0.1, lt=1, description="the data sheet's FTF over shaft speed, about 0.4"
    )

    def problems(self) -> Iterator[Problem]:
        if self.outer > self.inner:
            yield Problem(
                "outer",
                f"outer = {self.outer:g} must not exceed inner = {self.inner:g}; are they swapped?",
            )


class Bearing(Table):
    name: Name = Field(description='a short name such as "main"')
    shaft: str = Field("generator", description='"generator", "rotor" or a [[gear]] name')
    rollers: int | None = Field(None, ge=3, le=500, description="the rollers or balls in one row")
    roller_diameter_mm: float | None = Field(None, ge=0.1, description="one roller's diameter")
    pitch_diameter_mm: float | None = Field(
        None, gt=0, le=20_000, description="the diameter of the circle through the roller centres"
    )
    contact_angle_deg: float = Field(0.0, ge=0, le=90, description="0 for a radial bearing")
    orders: Annotated[Orders | None, BeforeValidator(_own_names)] = Field(
        None, description="such as { outer = 3.59, inner = 5.41, ball_spin = 2.37 }"
    )
    turning: Literal["inner", "outer"] | None = Field(
        None, description="the ring that turns; the inner one, except in a planet"
    )

    @property
    def bare(self) -> bool:
        """Whether it is known only by its name."""
        return not (
            self.orders or self.rollers or self.roller_diameter_mm or self.pitch_diameter_mm
        )

    def problems(self) -> Iterator[Problem]:
        geometry = ("rollers", "roller_diameter_mm", "pitch_diameter_mm")
        missing = [key for key in geometry if getattr(self, key) is None]
        if self.bare:
            return
        if self.orders:
            if len(missing) < len(geometry):
                yield Problem("orders", "has both orders and dimensions; keep one of the two")
        elif not (self.rollers and self.roller_diameter_mm and self.pitch_diameter_mm):
            yield Problem("", f"needs {' and '.join(missing)}, or the data sheet's orders")
        elif self.roller_diameter_mm >= self.pitch_diameter_mm:
            yield Problem(
                "roller_diameter_mm",
                f"roller_diameter_mm = {self.roller_diameter_mm:g} must be smaller than "
                f"pitch_diameter_mm = {self.pitch_diameter_mm:g}",
            )
        elif self.rollers * self.roller_diameter_mm > math.pi * self.pitch_diameter_mm:
            yield Problem(
                "rollers",
                f"rollers = {self.rollers} of {self.roller_diameter_mm:g} mm do not fit round a "
                f"pitch diameter of {self.pitch_diameter_mm:g} mm; count one row only",
            )

    def fault_orders(self) -> machine.BearingOrders:
        if given := self.orders:
            # Outer and inner add up to the number of rollers, and cage is outer over that.
            cage = given.cage or given.outer / (given.outer + given.inner)
            return machine.BearingOrders(given.outer, given.inner, given.ball_spin, cage)
        assert self.rollers and self.roller_diameter_mm and self.pitch_diameter_mm
        return machine.BearingOrders.from_geometry(
            self.rollers, self.roller_diameter_mm, self.pitch_diameter_mm, self.contact_angle_deg
        )

    def on(self, shaft: machine.Shaft, in_planet: bool) -> machine.Bearing:
        orders, turning = self.fault_orders(), self.turning or ("outer" if in_planet else "inner")
        if turning == "outer" and orders.cage < 0.5:  # stated, as usual, for a turning inner ring
            orders = replace(orders, cage=1 - orders.cage)
        return machine.Bearing(self.name, orders, shaft, turning)
