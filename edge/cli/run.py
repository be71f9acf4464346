"""`statorwatch run`: the service."""

import math
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import click

from edge.cli.common import config_option, progress_bar


@click.command()
@config_option
@click.option("--duration", type=float, metavar="S", help="End after S seconds of signal.")
@click.option("--fast", is_flag=True, help="Do not pace a file or the simulator in real time.")
def command(config_path: Path, duration: float | None, fast: bool) -> None:
    """Monitor the turbine: log its alarms and switch its relays."""
    if duration is not None and not 0 < duration < math.inf:
        raise click.BadParameter("give a number of seconds above 0", param_hint="--duration")
    # Loading takes seconds on a small computer, and a stop meanwhile is as clean as any other.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from edge.config.load import load_config
    from edge.service import Service, Step
    from edge.service.journal import start_logging

    config = load_config(config_path)
    start_logging()
    with ExitStack() as stack:
        watch = None
        if sys.stderr.isatty():
            show = stack.enter_context(progress_bar(f"Watching {config.turbine.name}"))

            def watch(step: Step) -> None:
                show(step.time_s, step.length_s)

        service = Service(config, fast=fast, duration_s=duration, watch=watch)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stop())
        service.run()
