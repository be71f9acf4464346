"""One sensor's waveform, spectra and waterfall, with the marks of the parts that it hears."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Real
from edge.findings import Subject
from edge.machine import Channel, Machine
from edge.report import evidence, spectra, words
from edge.report.page import Chart, Curve, Evidence, Map, Mark, Tone
from edge.report.spectra import Spectra, Spectrum
from edge.store.captures import Capture

MOST_BEARINGS = 2  # whose faults are marked on one chart
SAME_SPEED = 0.1  # as a share
BASELINE_AMONG = 7  # the first captures: a week of routine ones
BASELINE_WITHIN = timedelta(days=14)  # of the first, since later ones may already show damage
FEW_REVS = 20
DEEPEST_DB = -100.0
_DATA_SHEET = {
    "bearing_outer": "BPFO",
    "bearing_inner": "BPFI",
    "bearing_roller": "2×BSF",
    "bearing_cage": "FTF",
}


class Shot(NamedTuple):
    at: str
    spectra: Spectra


def evidence_for(
    machine: Machine,
    sensor: Channel,
    latest: tuple[Capture, Spectra],
    earlier: Sequence[Shot],
    alarms: Mapping[Subject, Tone],
    repaired_at: str = "",
) -> Evidence:
    """`earlier` is oldest first. The baseline is drawn from those since the last repair."""
    capture, now = latest
    earlier = [shot for shot in earlier if _comparable(shot.spectra, now)]
    baseline = _baseline([shot for shot in earlier if shot.at >= repaired_at], now)
    shaft, speed_hz = spectra.shaft_of(machine, sensor), now.speed_hz or 0.0
    faults, left_out = _fault_marks(machine, sensor, alarms)
    faults.append(Mark(shaft.ratio, "shaft"))
    tones = _shaft_marks(machine, sensor, alarms) if speed_hz else []

    def chart(field: str, title: str, x: str, y: str, marks: list[Mark], per: float) -> list[Chart]:
        """Marks are in orders of the generator, and `per` is one such order on the x axis."""
        if (spectrum := getattr(now, field)) is None:
            return []
        before = baseline and getattr(baseline.spectra, field)
        lines = [Curve("baseline", before.x, before.amplitudes, behind=True)] if before else []
        lines.append(Curve("latest", spectrum.x, spectrum.amplitudes))
        marks = [mark._replace(x=mark.x * per) for mark in marks if per]
        return [Chart(title, x, y, lines, marks=marks, x_range=(0, spectrum.top), from_zero=True)]

    hertz, orders = "Frequency (Hz)", f"Order (× {shaft.name} speed)"
    if sensor.kind == "current":
        unit = "RMS (% of the current)"
        charts = [*map(_in_decibels, chart("plain_hz", "Current spectrum", hertz, "", [], 0))]
    else:
        unit, velocity = "RMS (m/s²)", "RMS (mm/s)"
        charts = chart("plain_hz", "Velocity spectrum", hertz, velocity, tones, speed_hz)
        close = [*tones, Mark(2, "2×"), Mark(3, "3×")]
        generator = "Order (× generator speed)"
        charts += chart("plain_orders", "Velocity in orders", generator, velocity, close, 1)
    if sensor.kind != "current" or not now.envelope_orders:
        charts += chart("envelope_hz", "Envelope spectrum", hertz, unit, faults, speed_hz)
        if sensor.kind != "current":
            band = " to ".join(words.number(edge, 4) for edge in now.band_hz)
            charts[-1] = replace(charts[-1], caption=f"Of the acceleration from {band} Hz.")
    charts += chart("envelope_orders", "Envelope in orders", orders, unit, faults, 1 / shaft.ratio)
    charts += _waterfall(charts[-1], [*earlier, Shot(capture.at, now)])
    waveform = evidence.waveform(capture, machine, [sensor.name], None, shaft)
    note = _note(capture, now, baseline, speed_hz * shaft.ratio * now.length_s) + left_out
    return Evidence(sensor.name, note, waveform + charts)


def _comparable(one: Spectra, other: Spectra) -> bool:
    return bool(np.allclose(one.band_hz[1], other.band_hz[1], rtol=0.01))


def _baseline(shots: Sequence[Shot], now: Spectra) -> Shot | None:
    """The first at a like speed, among the earliest; failing that, the very first."""
    for shot in shots[:BASELINE_AMONG]:
        if datetime.fromisoformat(shot.at) - datetime.fromisoformat(shots[0].at) > BASELINE_WITHIN:
            break
        speeds = shot.spectra.speed_hz, now.speed_hz
        if speeds[0] and speeds[1] and abs(speeds[0] / speeds[1] - 1) <= SAME_SPEED:
            return shot
    return shots[0] if shots else None


def _note(capture: Capture, now: Spectra, baseline: Shot | None, revs: float) -> str:
    def taken(at: str, spectra: Spectra) -> str:
        speed = f" at {60 * spectra.speed_hz:.0f} rpm" if spectra.speed_hz else ""
        return f" to {words.when(at)}" * bool(at) + speed

    parts = [f"From {words.duration(now.length_s)} of signal{taken(capture.at, now)}."]
    if baseline:
        then = taken(baseline.at, baseline.spectra).removeprefix(" to")
        parts.append(f"The baseline, in grey, is the capture of{then}.")
    elif capture.at:
        parts.append("There is no earlier capture yet to serve as a baseline.")
    if not now.speed_hz:
        parts.append("The shaft's speed is not known, so there are no orders and no marks.")
    elif revs < FEW_REVS:
        parts.append(f"Its shaft turned only {words.number(revs, 2)} times, so lines are broad.")
    return " ".join(parts)


def _fault_marks(
    machine: Machine, sensor: Channel, alarms: Mapping[Subject, Tone]
) -> tuple[list[Mark], str]:
    """Also says which bearings have no marks."""
    alarmed = {subject.component for subject in alarms if "bearing" in subject.fault}
    heard = spectra.bearings_of(machine, sensor)
    heard.sort(key=lambda bearing: (bearing.name not in alarmed, -bearing.shaft.ratio))
    marks = []
    for letter, bearing in zip("AB", heard[:MOST_BEARINGS], strict=False):
        for fault, order in bearing.orders.by_fault().items():
            at, tone = order * bearing.shaft.ratio, alarms.get(Subject(fault, bearing.name))
            name = f"{letter} {_DATA_SHEET[fault]}" if len(heard) > 1 else words.part(fault)
            marks.append(Mark(at, name, tone))
            marks += [Mark(n * at, f"{n}×", tone) for n in (2, 3) if tone]
    if len(heard) < 2:
        return marks, ""
    key = " and ".join(f'{n} is "{b.name}"' for n, b in zip("AB", heard, strict=False))
    rest = len(heard) - MOST_BEARINGS
    return marks, f" Bearing {key}" + f"; {rest} more have no marks" * (rest > 0) + "."


def _shaft_marks(machine: Machine, sensor: Channel, alarms: Mapping[Subject, Tone]) -> list[Mark]:
    meshes = [
        Mark(
            gear.mesh_order * gear.input.ratio,
            f"{words.cut(gear.name)} mesh",
            alarms.get(Subject("gear", gear.name)),
        )
        for gear in machine.gears
        if gear.mesh_order and gear.name in machine.gears_heard(sensor)
    ]
    return [Mark(1, "1×"), *meshes]


def _in_decibels(chart: Chart) -> Chart:
    def relative(amplitudes: Real) -> Real:
        shares = amplitudes / (amplitudes.max() or 1.0)
        return np.asarray(20 * np.log10(np.maximum(shares, 10 ** (DEEPEST_DB / 20))))

    lines = [line._replace(y=relative(line.y)) for line in chart.lines]
    return replace(chart, y_label="dB of the fundamental", lines=lines, from_zero=False)


def _waterfall(like: Chart, shots: Sequence[Shot]) -> list[Chart]:
    """Of the envelope, on the axis of the chart `like`, which shows the last shot's."""
    field = "envelope_orders" if shots[-1].spectra.envelope_orders else "envelope_hz"
    rows: dict[float, Spectrum] = {
        datetime.fromisoformat(shot.at).timestamp(): spectrum
        for shot in shots
        if shot.at and (spectrum := getattr(shot.spectra, field))
    }
    if len(rows) < 2:
        return []
    ages_s, spectra = np.array(list(rows)) - max(rows), list(rows.values())
    units = ("Days", 86400), ("Hours", 3600), ("Minutes", 60)
    unit, unit_s = next((u for u in units if np.ptp(ages_s) >= 2 * u[1]), ("Seconds", 1))
    # Half as many cells, so that a line is wide enough to be seen.
    z = np.array([spectrum.amplitudes.reshape(-1, 2).max(axis=1) for spectrum in spectra])
    image = Map(like.y_label, spectra[-1].x.reshape(-1, 2).mean(axis=1), ages_s / unit_s, z)
    caption = f"{len(rows)} captures, the latest on top. Damage is a streak that darkens upwards."
    title = "Waterfall of the envelope"
    return [
        Chart(
            title, like.x_label, f"{unit} from the latest", [], image, like.marks, caption=caption
        )
    ]
