"""The two kinds of failure that users see. Each message names the cause and the remedy."""

import importlib
from types import ModuleType


class InputError(Exception):
    """The config, an argument or a recording is wrong. Retrying cannot help (exit status 2)."""


class RunError(Exception):
    """A device, disk or peer failed. Retrying may help (exit status 1)."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the Python package {module}, which did not load ({error}); "
            f'in the statorwatch folder, run: pip install ".[{extra}]"'
        ) from error
