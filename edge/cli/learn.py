"""`statorwatch learn`: build baselines from recordings, borrow a sister's, or reset them."""

from pathlib import Path

import click

from drivers.errors import InputError
from drivers.progress import Jobs
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.baseline.memory import HEALTHY
from edge.baseline.summary import summarise
from edge.cli.common import config_option, rpm_option
from edge.config.load import load_config
from edge.config.schema import Config
from edge.faults import FAULTS
from edge.machine import Machine
from edge.offline.learning import Lesson, learn
from edge.offline.takes import Take, takes_of
from edge.offline.together import feeds_of
from edge.offline.told_speed import told, why_unused
from edge.pipeline import Pipeline
from edge.store.baseline_store import BaselineStore
from edge.store.baseline_summary import by_detector, describe
from edge.store.baselines import summary_of, with_waivers
from edge.store.borrowing import Loan, sister_at
from edge.value_pipeline import ValuePipeline

CALLED_FALSE = "an alarm of this turbine was called false there"


@click.command()
@config_option
@click.option(
    "--fault",
    type=click.Choice(list(FAULTS)),
    metavar="NAME",
    help="The recordings are examples of this fault. With --reset: reset only its baseline.",
)
@click.option("--reset", is_flag=True, help="Put away what was learned. Open alarms stand.")
@click.option(
    "--borrow",
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="Start off with a sister turbine's baselines: its state directory, or its backup.",
)
@click.option("--force", is_flag=True, help="Learn recordings even if they seem to show a fault.")
@rpm_option
@click.argument("recordings", nargs=-1, type=click.Path(path_type=Path), metavar="RECORDING...")
def command(
    config_path: Path,
    fault: str | None,
    reset: bool,
    borrow: Path | None,
    force: bool,
    rpm: float | None,
    recordings: tuple[Path, ...],
) -> None:
    """Learn what is normal from recordings of the healthy machine.

    Each call adds to what is known, and may be made while the service runs. With several
    sources, give one recording for each, in their order or as SOURCE=FILE.
    """
    if borrow and (reset or fault or force or rpm or recordings):
        raise click.UsageError("--borrow takes no recordings and no other option; give it alone")
    if borrow:
        _borrow(load_config(config_path), borrow)
        return
    if reset == bool(recordings):
        raise click.UsageError(
            "--reset takes no recordings; reset first, then learn"
            if reset
            else "give one or more recordings, --borrow or --reset"
        )
    config = load_config(config_path)
    machine, store = told(config.machine, rpm), BaselineStore(config.storage.directory)
    if unused := why_unused(machine, rpm):
        click.echo(unused, err=True)
    with store.editing():
        if reset:
            _reset(store, fault)
            return
        baselines = with_waivers(store.open(Policy("vouched", fault or HEALTHY)), config)
        baselines.accept_findings = force or bool(fault)
        # A recording that is named twice must not seem to confirm itself.
        takes = {
            tuple(one.path.resolve() for one in take.recordings.values()): take
            for take in takes_of(config, recordings)
        }
        jobs = Jobs(len(takes))
        lessons = [_learn(take, machine, config, baselines, jobs) for take in takes.values()]
        if not any(lesson.learned for lesson in lessons):
            raise InputError("nothing was learned, and the baselines are unchanged")
        for notice in baselines.notices:
            click.echo(notice, err=True)
        baselines.notices.clear()
        for baseline in baselines.in_use.values():
            if baseline.learned:
                store.save(baseline)
        store.save_summary(summary_of(baselines))
    _report(lessons, baselines)
    if unreadable := sum(lesson.unreadable for lesson in lessons):
        raise InputError(f"{unreadable} of the recordings could not be read; the rest are saved")


def _reset(store: BaselineStore, fault: str | None) -> None:
    names, folder = store.reset(fault)
    if names:
        click.echo(f"Reset: {', '.join(names)}. The old data is kept in {folder}")
    else:
        click.echo(f"There is no baseline{f' for {fault}' if fault else ''} to reset.")


def _borrow(config: Config, path: Path) -> None:
    store, texts = BaselineStore(config.storage.directory, config.is_simulated), {}
    with sister_at(path, config) as sister, store.editing():
        baselines = _in_use(config, store)
        specs, taken = [baseline.spec for baseline in baselines.in_use.values()], 0
        for baseline in baselines.in_use.values():
            spec = baseline.spec
            loan = (
                Loan(refusal=CALLED_FALSE)
                if baselines.is_waived(spec)
                else sister.lend(baseline, specs)
            )
            texts[spec.name] = f"not borrowed: {loan.refusal}"
            if loan.memory:
                store.save_loan(spec, loan.memory, loan.simulated)
                baseline.borrow(loan.memory)
                texts[spec.name], taken = describe(summarise(baseline)), taken + 1
        if taken:
            store.save_summary(summary_of(baselines))
    lines = "".join(f"\n  {line}" for line in by_detector(texts))
    if not taken:
        raise InputError(f"nothing was borrowed from {sister.name}, and nothing is changed{lines}")
    click.echo(f"Borrowed {taken} of {len(specs)} baselines from {sister.name}.{lines}")


def _in_use(config: Config, store: BaselineStore) -> Baselines:
    """Each detector asks for its baselines as it is built."""
    baselines = with_waivers(store.open(Policy()), config)
    if config.channels:
        feeds = feeds_of(config, {})
        Pipeline(config.machine, feeds[0].rate_hz, config.options, baselines, feeds=feeds)
    if config.values:
        ValuePipeline(config.machine, config.options, baselines)
    return baselines


def _learn(
    take: Take, machine: Machine, config: Config, baselines: Baselines, jobs: Jobs
) -> Lesson:
    with jobs.begin(take.name) as progress:
        lesson = learn(take.source, machine, config.options, baselines, progress)
    if lesson.unreadable:
        click.echo(lesson.problem, err=True)
    elif lesson.problem:
        outcome = "learned, though" if lesson.learned else "not learned:"
        click.echo(f"{take.name}: {outcome} {lesson.problem}", err=True)
    return lesson


def _report(lessons: list[Lesson], baselines: Baselines) -> None:
    used = sum(bool(lesson.learned) for lesson in lessons)
    click.echo(f"Learned from {used} of {len(lessons)} recording{'s' * (len(lessons) > 1)}.")
    texts = {}
    for baseline in baselines.in_use.values():
        name, count = baseline.spec.name, baseline.learned
        if count:
            added = f"{count} new observation{'s' * (count > 1)}"
            texts[name] = f"{added}; {describe(summarise(baseline))}"
        elif baselines.policy.label == HEALTHY:
            idle = (why for x in lessons for who, why in x.idle.items() if name.startswith(who))
            why = next(idle, "the recordings are too short, or of another state of the machine")
            texts[name] = f"nothing new ({why})"
    for line in by_detector(texts):
        click.echo(f"  {line}")
