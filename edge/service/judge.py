"""The pipeline as the service needs it: rebuilt when it must be, its evidence carried over."""

import hashlib
import logging
from dataclasses import replace
from typing import Any

from drivers.sources.base import Block
from edge.config.schema import Config
from edge.findings import NO_SIGNAL, Judgement, Plot, Subject
from edge.pipeline import Condition, Pipeline
from edge.store.baselines import BaselineKeeper

logger = logging.getLogger(__name__)

EVIDENCE_VERSION = 1  # raise it when a detector's snapshot changes its meaning
_NO_SIGNAL = Condition(0.0, None, None, None, False, NO_SIGNAL, [])


class Judge:
    """Judgements are timed from the start of the run, however many pipelines it takes."""

    def __init__(self, config: Config, origin: str, evidence: Any) -> None:
        self.keeper = BaselineKeeper(config)
        self.rate_hz = 0.0
        self._config = config
        self._origin = origin
        self._evidence = evidence
        self._pipeline: Pipeline | None = None
        self._outdated = False
        self._offset_s = 0.0
        self._scores: dict[tuple[str, str, str], float] = {}

    def feed(self, block: Block, rate_hz: float, end_s: float) -> list[Judgement]:
        if not self._pipeline or self._outdated or rate_hz != self.rate_hz:
            self._pipeline = self._build(rate_hz)
            self._offset_s = end_s - block.samples.shape[1] / rate_hz
            block = Block(block.samples)
        try:
            return self._noted(self._pipeline.feed(block))
        except Exception:
            self._forget()  # the evidence may be the cause, and would be so after every restart
            raise

    def finish(self) -> list[Judgement]:
        return self._noted(self._pipeline.finish()) if self._pipeline else []

    def condition(self) -> Condition:
        return self._pipeline.condition() if self._pipeline else _NO_SIGNAL

    def scores(self, condition: Condition) -> dict[Subject, float | None]:
        """Each subject's highest score among the detectors that can judge at present."""
        able = {d.name for d in condition.detectors if d.state in ("healthy", "fault")}
        best: dict[Subject, float | None] = dict.fromkeys(
            self._pipeline.subjects if self._pipeline else ()
        )
        for (detector, fault, component), score in self._scores.items():
            if detector in able:
                other = best.get(subject := Subject(fault, component))
                best[subject] = score if other is None else max(other, score)
        return best

    def plots(self, finding: Judgement) -> list[Plot]:
        try:
            return self._pipeline.plots(finding) if self._pipeline else []
        except Exception as error:  # the alarm matters more than its picture
            logger.warning("cannot draw the evidence of %s: %r", finding.detector, error)
            return []

    def evidence(self) -> Any:
        """What to give the next run."""
        if not self._pipeline or self._outdated:
            return self._evidence
        return {"valid_for": self._fingerprint(), "snapshot": self._pipeline.snapshot()}

    def sync_baselines(self, alarm_stands: bool) -> None:
        if self.keeper.sync():
            self._forget()  # the evidence was weighed against the old baselines
        self.keeper.baselines.alarm_stands = alarm_stands
        for notice in self.keeper.take_notices():
            logger.warning("%s", notice)

    def _forget(self) -> None:
        self._outdated, self._evidence = True, None

    def _build(self, rate_hz: float) -> Pipeline:
        evidence = self.evidence()
        self.rate_hz, self._outdated, self._scores = rate_hz, False, {}
        config, live = self._config, self._origin == "measured"
        pipeline = Pipeline(
            config.machine, rate_hz, config.options, self.keeper.baselines, live=live
        )
        try:
            if evidence and evidence["valid_for"] == self._fingerprint():
                pipeline.restore(evidence["snapshot"])
                logger.info("carrying on with the evidence of the last run")
            elif evidence:
                logger.info("the set-up has changed, so evidence is gathered anew")
        except Exception as error:  # it would fail again at every restart
            logger.warning("cannot use the evidence of the last run (%r); starting anew", error)
            self._forget()
            return self._build(rate_hz)
        return pipeline

    def _fingerprint(self) -> str:
        config = self._config
        setup = (
            EVIDENCE_VERSION,
            config.machine,
            config.options,
            f"{self.rate_hz:.4g}",
            self._origin,
            self.keeper.edition,  # `learn --reset` after a repair must end the old evidence too
        )
        return hashlib.sha256(repr(setup).encode()).hexdigest()[:16]

    def _noted(self, judgements: list[Judgement]) -> list[Judgement]:
        for j in judgements:
            self._scores[j.detector, j.fault, j.component] = j.score
        if self._offset_s > 1e-6:
            return [replace(j, time_s=j.time_s + self._offset_s) for j in judgements]
        return judgements
