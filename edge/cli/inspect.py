"""`statorwatch inspect`: what a recording holds."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from drivers.progress import progress_bar
from drivers.recordings import blamed_on, open_recording
from drivers.recordings.base import Recording, Signal
from drivers.sources.pulse_times import may_list_pulses
from edge.cli.common import json_option, print_json
from edge.clock import stamp

_MAX_GAPS_LISTED = 20


@click.command()
@click.argument("path", metavar="RECORDING", type=click.Path(path_type=Path, readable=False))
@json_option
def command(path: Path, as_json: bool) -> None:
    """List a recording's signals, rate, length and date."""
    with blamed_on(path):
        recording = open_recording(path)
        try:
            summary = _summary(recording, path.name)
        finally:
            recording.close()
    if as_json:
        print_json(summary)
    else:
        for line in _lines(path, summary):
            click.echo(_printable(line))
    for note in summary["notes"]:
        click.echo(_printable(f"note: {note}"), err=True)


def _summary(recording: Recording, label: str) -> dict[str, Any]:
    """The rate and length at the top are the longest signal's; each signal has its own too."""
    signals = list(recording.signals)
    longest = max(range(len(signals)), key=lambda index: signals[index].samples)
    main = signals[longest]
    # Reading to the end shows the gaps, and any damage.
    whole = [index for index, signal in enumerate(signals) if signal.samples == main.samples]
    indices = whole if recording.streamed else [longest]
    samples = gap_count = 0
    gaps = []
    with progress_bar(label) as show:
        for chunk in recording.read(indices):
            if chunk.lost is not None and (gap_count := gap_count + 1) <= _MAX_GAPS_LISTED:
                gaps.append({"after_sample": samples, "lost_samples": round(chunk.lost) or None})
            samples += chunk.samples.shape[1]
            show(samples, main.samples)
    for index in indices if recording.streamed else ():
        signals[index] = replace(signals[index], samples=samples)
    lists = [
        f'"{signal.name}" may list the times of a tachometer\'s pulses; '
        "if so, give its speed channel pulse_times = true"
        for index, signal in enumerate(signals)
        if may_list_pulses(recording, index)
    ]
    return {
        "sample_rate_hz": main.rate_hz,
        "samples": samples,
        "signals": [_describe(signal) for signal in signals],
        "format": recording.format,
        "started_at": stamp(recording.started_at) if recording.started_at else None,
        "gap_count": gap_count,
        "gaps": gaps,
        "notes": [*recording.notes, *lists, *filter(None, (_stagger(signals), recording.flaw))],
    }


def _stagger(signals: list[Signal]) -> str:
    starts_s = [signal.start_s for signal in signals if signal.start_s is not None]
    if len(set(starts_s)) < 2:
        return ""
    return f"its signals start up to {max(starts_s) - min(starts_s):.6g} s apart"


def _describe(signal: Signal) -> dict[str, Any]:
    return {
        "name": signal.name,
        "first": signal.first if math.isfinite(signal.first) else None,
        "unit": signal.unit or None,
        "samples": signal.samples,
        "sample_rate_hz": signal.rate_hz,
    }


def _lines(path: Path, summary: dict[str, Any]) -> list[str]:
    rate_hz, samples = summary["sample_rate_hz"], summary["samples"]
    timing = (
        f" at {rate_hz:.10g} Hz, {samples / rate_hz:.6g} s"
        if rate_hz
        else "; it states no rate, so give sample_rate_hz under [source]"
    )
    table = [["input", "name", "unit", "first value", "samples", "rate (Hz)"]]
    for number, signal in enumerate(summary["signals"], 1):
        first, own_hz = signal["first"], signal["sample_rate_hz"]
        row = [number, signal["name"], signal["unit"] or "-"]
        row += ["-" if first is None else f"{first:.6g}", signal["samples"]]
        table.append([*map(str, row), f"{own_hz:.10g}" if own_hz else "-"])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [f"{path}: {summary['format']}, {samples} samples{timing}"]
    lines += [f"Started at {summary['started_at']}", ""] if summary["started_at"] else [""]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    if summary["gaps"]:
        lines += ["", f"Gaps: {summary['gap_count']}"]
    for gap in summary["gaps"]:
        lost = gap["lost_samples"] or "an unknown number"
        lines.append(f"  after sample {gap['after_sample']}: {lost} missing")
    return lines


def _printable(text: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)
