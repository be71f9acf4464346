"""The indicators' histories from a series of recordings."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from drivers.sources.base import Block, Source
from edge.baseline.book import Baselines
from edge.config.schema import Config
from edge.findings import Judgement, Measure
from edge.forecast.history import IndicatorHistory, forecast
from edge.forecast.indicators import Entry, Indicator, Scale, entry, indicator_in, scale_of
from edge.offline.analysis import analyze
from edge.pipeline import Pipeline
from edge.store.series import Series, of_judgement


class RecordingHistories:
    """Each recording gives one observation of each indicator, judged as `analyze` does."""

    def __init__(self, config: Config, baselines: Baselines) -> None:
        self._config = config
        self._baselines = baselines
        self._rows: dict[Indicator, list[list[float]]] = defaultdict(
            list
        )  # IndicatorHistory's columns
        self._measures: dict[Indicator, Measure] = {}

    def add(self, source: Source, hours: float) -> None:
        seen: dict[Series, list[float]] = defaultdict(list)
        loads_a: list[float] = []

        def observe(_: Block | None, judgements: list[Judgement], pipeline: Pipeline) -> None:
            loads_a.extend(filter(None, pipeline.point[1:]))
            for j in judgements:
                if j.measure:
                    self._measures[Indicator(*j.subject, j.measure.name)] = j.measure
                for series, value in of_judgement(j):
                    seen[series].append(value)

        config = self._config
        analysis = analyze(source, config.machine, config.options, self._baselines, None, observe)
        speed_rpm = analysis.speed_rpm["mean"] if analysis.speed_rpm else np.nan
        load_a = float(np.mean(loads_a)) if loads_a else np.nan
        for series, values in seen.items():
            if indicator := indicator_in(series, config):
                self._rows[indicator].append([hours, float(np.median(values)), speed_rpm, load_a])

    def histories(self) -> Iterator[tuple[Indicator, IndicatorHistory, Scale]]:
        for indicator, rows in self._rows.items():
            scale = scale_of(indicator, self._measures.get(indicator), self._config.options)
            yield indicator, IndicatorHistory(*np.array(rows).T), scale

    def entries(self) -> list[Entry]:
        return [entry(key, forecast(h, *scale), scale) for key, h, scale in self.histories()]
