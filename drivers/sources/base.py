"""What a source of samples is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.settings import Name, Problem, Table

MAX_RATE_HZ = 1_000_000


@dataclass(frozen=True)
class Block:
    """Consecutive samples, shape (channels, n), in the config's channel order and input units.

    `gap` says that samples were lost just before this block, and `lost_s` how much signal time
    that was (0 when it is not known). A source may reuse `samples` at its next read.
    """

    samples: NDArray[np.float64]
    gap: bool = False
    lost_s: float = 0.0


class Source(Protocol):
    """Raises RunError when reopening may help, and InputError when it cannot."""

    @property
    def origin(self) -> Literal["measured", "replayed", "simulated"]: ...

    @property
    def duration_s(self) -> float | None:
        """The length of the signal once open, where it has a known end."""

    def open(self) -> float:
        """Start acquiring, also after `close`, and return the true sample rate in hertz."""

    def read(self) -> Block | None:
        """The next block, or None at the end. Hardware with nothing to give within half a
        second returns an empty block. Files and simulators never wait: the caller paces them.
        """

    def close(self) -> None:
        """Release everything. Never raises; may be called twice."""


class Input(Table):
    """The keys of a [[channel]] that concern the source."""

    name: Name = Field(description='a short name such as "ia"')
    kind: Literal["current", "vibration", "speed"] = Field(description="what the sensor measures")
    input: int | str = Field(
        description="a signal number from 1, a column or variable name, or a device channel"
    )


class SourceSettings(Table):
    """The [source] table. With no `type` it only gives recordings their sample rate."""

    type: str | None = None
    sample_rate_hz: float | None = Field(
        None, gt=0, le=MAX_RATE_HZ, description="samples a second on each channel, such as 10000"
    )

    def input_problems(self, inputs: Sequence[Input]) -> Iterator[tuple[int | None, Problem]]:
        """Mistakes between source and channels: (index of the channel, or None for [source])."""
        return iter(())

    def build(self, inputs: Sequence[Input]) -> Source:
        """The source, not yet open. Touches no hardware."""
        raise NotImplementedError
