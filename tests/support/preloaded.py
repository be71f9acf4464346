"""Loads all that `statorwatch run` would, for the forks of forked.py."""

import importlib

from edge.config.load import parse_config
from edge.pipeline import Pipeline
from tests.support.service import SITE

for name in ("edge.cli.run", "edge.service.loop", "drivers.relays.lcus", "numpy.fft"):
    importlib.import_module(name)
Pipeline(parse_config(SITE).machine, 1000.0)
