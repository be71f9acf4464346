"""statorwatch analyze"""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from drivers.errors import InputError
from edge.cli.common import config_option, json_option, print_json, rpm_option
from edge.findings import Judgement
from edge.verdict.words import listed, unjudged_lines, verdict_in_words

if TYPE_CHECKING:
    from edge.offline.analysis import Analysis

_INNER = (
    *("suspicion", "rest_s", "basis", "cause", "trends", "counts", "explained_by", "excess"),
    *("sighting", "signature", "held"),
)


@click.command()
@config_option
@click.argument("recordings", nargs=-1, required=True, type=click.Path())
@json_option
@rpm_option
def command(
    config_path: Path, recordings: tuple[str, ...], as_json: bool, rpm: float | None
) -> None:
    """Judge each recording on its own. Writes no state and switches no relay.

    With several sources, give one recording for each, in their order or as SOURCE=FILE.
    """
    from edge.offline.batch import Batch
    from edge.offline.told_speed import why_unused

    batch, failed, notices = Batch(config_path, recordings, rpm), False, []
    if unused := why_unused(batch.machine, rpm):
        click.echo(unused, err=True)
    speed_from = "current" if batch.machine.speed_from == "stator" else batch.machine.speed_from
    for name, files, outcome, notes, own_notices in batch.results():
        notices += own_notices
        for note in notes:
            click.echo(note, err=True)
        if isinstance(outcome, InputError):
            click.echo(outcome, err=True)
            failed = True
        elif as_json:
            sources = [
                {"name": source, "file": files[source], "sample_rate_hz": rate_hz}
                for source, rate_hz in outcome.rates_hz.items()
            ]
            print_json(_as_json(name, outcome) | {"speed_from": speed_from, "sources": sources})
        else:
            _print(name, outcome)
    for notice in dict.fromkeys(notices):
        click.echo(notice, err=True)
    if failed:
        sys.exit(2)


def _as_json(name: str, analysis: "Analysis") -> dict[str, Any]:
    return {
        "file": name,
        "duration_s": analysis.duration_s,
        "sample_rate_hz": analysis.sample_rate_hz,
        "verdict": analysis.verdict,
        "reason": analysis.reason,
        "coverage": analysis.coverage,
        "subjects": [account.to_json() for account in analysis.subjects],
        "speed_rpm": analysis.speed_rpm,
        "speed_doubt": analysis.speed_doubt,
        "findings": [
            _judgement(finding) | {"detectors": analysis.finders[finding.subject]}
            for finding in analysis.findings
        ],
        "suspicions": [_judgement(suspicion) for suspicion in analysis.suspicions],
        "detectors": [asdict(status) for status in analysis.detectors],
        "gaps": [{"time_s": time_s, "lost_s": lost_s} for time_s, lost_s in analysis.gaps],
    }


def _judgement(judgement: Judgement) -> dict[str, Any]:
    return {key: value for key, value in asdict(judgement).items() if key not in _INNER}


def _print(name: str, analysis: "Analysis") -> None:
    rows = [account.to_json() for account in analysis.subjects]
    verdict = verdict_in_words(analysis.verdict, analysis.coverage, rows)
    colour = {"healthy": "green", "fault": "red"}.get(verdict, "yellow")
    click.echo(
        f"{name}: {click.style(verdict, fg=colour, bold=True)} "
        f"({analysis.duration_s:.4g} s at {analysis.rates_in_words})"
    )
    for line in filter(None, (analysis.reason, analysis.speed_doubt)):
        click.echo(f"  {line}")
    for finding in analysis.findings:
        title = f"{finding.severity}".upper()
        click.echo(f"  {title} {finding.fault} at {finding.time_s:.1f} s: {finding.message}")
        if others := [one for one in analysis.finders[finding.subject] if one != finding.detector]:
            click.echo(f"    Confirmed by {' and '.join(others)}.")
    for suspicion in analysis.suspicions:
        click.echo(f"  Note: {suspicion.message}")
    if analysis.gaps:
        lost_s = sum(lost_s for _, lost_s in analysis.gaps)
        click.echo(f"  Gaps: {len(analysis.gaps)}, {lost_s:.3g} s in all")
    if judged := [row for row in rows if row["state"] != "cannot_judge"]:
        click.echo(f"  Judged: {listed(judged)} (coverage {analysis.coverage})")
    told = {analysis.reason, *(suspicion.message for suspicion in analysis.suspicions)} - {""}
    for line in unjudged_lines([row for row in rows if row["reason"] not in told]):
        click.echo(f"  Not judged in full: {line}")
