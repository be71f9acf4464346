"""The analyst's evidence, from the captures that the service has kept."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError, RunError
from edge.alarms.records import Alarm
from edge.config.schema import Config
from edge.findings import Subject
from edge.machine import Channel
from edge.report import spectra
from edge.report.analyst import BASELINE_AMONG, Shot, evidence_for
from edge.report.page import Evidence, Tone
from edge.report.spectra import Spectra, sensors_of
from edge.store.captures import Capture, latest_capture, read_capture
from edge.store.reader import LogReader
from edge.store.routine import Kept, kept_captures
from edge.verdict.parts import Part

MOST_SHOTS = 24  # in a waterfall, beside those that may be its baseline
NONE_KEPT = 'No usable signal of it is kept yet. "statorwatch capture" takes some.'


def of_capture(config: Config, capture: Capture, alarms: Mapping[Subject, Tone]) -> list[Evidence]:
    """Each accelerometer's, with nothing to compare it with."""
    found = _measured(config, capture)
    return [
        evidence_for(config.machine, sensor, (capture, found[sensor.name]), [], alarms)
        for sensor in sensors_of(config.machine)
        if sensor.kind == "vibration" and sensor.name in found
    ]


class Archive:
    """Works each kept capture's spectra out once."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._directory = config.storage.directory
        self._spectra: dict[Path, dict[str, Spectra]] = {}

    def evidence(
        self,
        sensor: Channel,
        log: LogReader,
        alarms: Sequence[Alarm],
        latest: Capture | None = None,
    ) -> Evidence:
        """Of the `latest` signal, or else of the last that is kept."""
        everything = kept_captures(self._directory)
        self._spectra = {
            k.path: self._spectra[k.path] for k in everything if k.path in self._spectra
        }
        kept = [one for one in everything if sensor.name in one.channels]
        latest = latest or self._latest(sensor, kept, log, alarms)
        latest = latest and spectra.needed_of(self._config.machine, latest, [sensor])
        if not latest or not (now := _measured(self._config, latest, sensor.name).get(sensor.name)):
            return Evidence(sensor.name, NONE_KEPT, [])
        real = latest.origin == "measured"
        kept = [k for k in kept if k.at < latest.at and (k.origin == "measured") == real]
        kept = [one for one in kept if one.kind != "suspicion"]  # none may pass for the baseline
        repaired_at = self._repaired_at(sensor, log)
        earlier = [
            Shot(one.at, of_sensor)
            for one in _chosen(kept, repaired_at)
            if (of_sensor := self._of(one).get(sensor.name))
        ]
        tones = {alarm.subject: alarm.severity for alarm in alarms}
        machine = self._config.machine
        return evidence_for(machine, sensor, (latest, now), earlier, tones, repaired_at)

    def _latest(
        self, sensor: Channel, kept: Sequence[Kept], log: LogReader, alarms: Sequence[Alarm]
    ) -> Capture | None:
        """An alarm's waveform may be newer than the last routine one. A trial's comes last."""
        dated: list[tuple[bool, str, Kept | Alarm]]
        dated = [(one.origin == "measured", one.at, one) for one in kept]
        for alarm in alarms:
            at = max((e.at for e in log.events(alarm.id) if e.finding), default=alarm.raised_at)
            dated.append((alarm.origin == "measured", at, alarm))
        for _, at, one in sorted(dated, key=lambda entry: entry[:2])[::-1]:
            with suppress(RunError, InputError, OSError):
                if isinstance(one, Kept):
                    return read_capture(one.path)
                if capture := latest_capture(self._directory, one, [sensor.name]):
                    return replace(capture, at=at, origin=one.origin)
        return None

    def _of(self, kept: Kept) -> dict[str, Spectra]:
        if kept.path not in self._spectra:
            self._spectra[kept.path] = {}
            with suppress(RunError, InputError):  # damaged, or thinned away meanwhile
                machine = self._config.machine
                capture = spectra.needed_of(machine, read_capture(kept.path), sensors_of(machine))
                self._spectra[kept.path] = _measured(self._config, capture)
        return self._spectra[kept.path]

    def _repaired_at(self, sensor: Channel, log: LogReader) -> str:
        """When the sensor, or a part that it may hear, was last mended."""
        own = [r for r in log.repairs() if Part(r.kind, r.component).may_change_levels_of(sensor)]
        return own[-1].at if own else ""


def _measured(config: Config, capture: Capture, only: str | None = None) -> dict[str, Spectra]:
    sensors = [sensor for sensor in sensors_of(config.machine) if only in (None, sensor.name)]
    band_hz = config.options.vibration.velocity_band_hz
    return spectra.measure(config.machine, capture, sensors, band_hz)


def _chosen(kept: Sequence[Kept], repaired_at: str) -> list[Kept]:
    spread = np.linspace(0, len(kept) - 1, min(len(kept), MOST_SHOTS)).round().astype(int)
    first = [place for place, one in enumerate(kept) if one.at >= repaired_at][:BASELINE_AMONG]
    return [kept[place] for place in sorted({*spread.tolist(), *first})]
