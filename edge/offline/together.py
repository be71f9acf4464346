"""Stored signals of several sources, read side by side as one stream."""

import math
from collections.abc import Iterator, Mapping

from drivers.sources.base import Source, Sourced
from edge.config.schema import Config
from edge.dsp.lanes import Feed

PIECE_S = 1.0
ASSUMED_RATE_HZ = 25_600.0  # of a source that has given no signal, and states no rate


def feeds_of(config: Config, rates_hz: Mapping[str, float]) -> list[Feed]:
    """For `Pipeline`. A source that is not in `rates_hz` has the rate that the config asks for."""
    return [
        Feed(
            name,
            rates_hz.get(name) or part.source.sample_rate_hz or ASSUMED_RATE_HZ,
            tuple(map(config.channels.index, part.channels)),
        )
        for name, part in config.by_source.items()
    ]


class Together:
    """A source whose blocks are `Sourced`, in the order of time. It may lack some of the config's
    sources. Each starts at 0, or at its time in `starts_s`.
    """

    def __init__(
        self,
        config: Config,
        sources: Mapping[str, Source],
        starts_s: Mapping[str, float] | None = None,
    ) -> None:
        self.origin = next(iter(sources.values())).origin
        self.sources = sources
        self.duration_s: float | None = None
        self.feeds: list[Feed] = []  # once open
        self._config, self._starts_s = config, starts_s or {}
        self._pieces: dict[str, Iterator[Sourced]] = {}
        self._next: dict[str, Sourced | None] = {}

    def open(self) -> float:
        """The rate of the first source."""
        rates_hz = {name: source.open() for name, source in self.sources.items()}
        self.feeds = feeds_of(self._config, rates_hz)
        self.duration_s = max(source.duration_s or 0.0 for source in self.sources.values()) or None
        self._pieces = {name: self._cut(name, rate_hz) for name, rate_hz in rates_hz.items()}
        self._next = dict.fromkeys(rates_hz)
        return next(iter(rates_hz.values()))

    def read(self) -> Sourced | None:
        # Only now, since a source may reuse the samples that were last handed on.
        for name, block in self._next.items():
            self._next[name] = block or next(self._pieces[name], None)
        block = min(filter(None, self._next.values()), key=_start_s, default=None)
        if block:
            self._next[block.source] = None
        return block

    def close(self) -> None:
        for source in self.sources.values():
            source.close()

    def _cut(self, name: str, rate_hz: float) -> Iterator[Sourced]:
        origin_s, count, size = self._starts_s.get(name, 0.0), 0, math.ceil(PIECE_S * rate_hz)
        while (block := self.sources[name].read()) is not None:
            gap, lost_s = block.gap, block.lost_s
            origin_s += lost_s
            for start in range(0, block.samples.shape[1], size):
                samples = block.samples[:, start : start + size]
                count += samples.shape[1]
                yield Sourced(samples, gap, lost_s, name, rate_hz, origin_s + count / rate_hz)
                gap, lost_s = False, 0.0


def _start_s(block: Sourced) -> float:
    return float(block.end_s - block.samples.shape[1] / block.rate_hz)
