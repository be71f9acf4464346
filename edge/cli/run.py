"""`statorwatch run`: the service."""

import math
import os
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import click

from drivers.progress import progress_bar
from edge.cli.common import config_option


@click.command()
@config_option
@click.option("--duration", type=float, metavar="S", help="End after S seconds of signal.")
@click.option("--fast", is_flag=True, help="Do not pace a file or the simulator in real time.")
def command(config_path: Path, duration: float | None, fast: bool) -> None:
    """Monitor the turbine: log its alarms and switch its relays."""
    if duration is not None and not 0 < duration < math.inf:
        raise click.BadParameter("give a number of seconds above 0", param_hint="--duration")
    # Loading takes seconds on a small computer, and a stop meanwhile is as clean as any other.
    _on_stop(_exit_at_once)
    from edge.config.load import load_config
    from edge.service import Service
    from edge.service.journal import start_logging
    from edge.service.loop import Step

    config = load_config(config_path)
    start_logging()
    with ExitStack() as stack:
        # Python gives up its handlers as it exits, and a late signal would then kill it.
        stack.callback(_on_stop, signal.SIG_IGN)
        watch = None
        if sys.stderr.isatty():
            show = stack.enter_context(progress_bar(f"Watching {config.turbine.name}"))

            def watch(step: Step) -> None:
                show(step.time_s, step.length_s)

        service = Service(config, fast=fast, duration_s=duration, watch=watch)
        _on_stop(lambda *_: service.stop())
        service.run()


def _on_stop(handler: Callable[..., None] | signal.Handlers) -> None:
    """A dropped SSH session must release the fail-safe relays too, unless it began with nohup."""
    signal.signal(signal.SIGTERM, handler)
    signal.signal(signal.SIGINT, handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def _exit_at_once(*_: object) -> None:
    """Nothing is open yet, and a library that is loading could swallow an exception."""
    os._exit(0)
