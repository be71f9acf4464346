"""The fail-safe relays of a config that may be broken elsewhere.

Someone may have left a mistake in the file while the service ran. If the service then dies,
its "running" relay must still drop.
"""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli
from pydantic import ValidationError

from drivers.errors import InputError
from drivers.relays import RELAYS
from drivers.relays.base import RelaySettings
from edge.config.text import parse, read_text

_FAIL_SAFE = ("running", "heartbeat", "system", "system_heartbeat")
_IRRELEVANT = ("faults", "heartbeat_s")  # they do not say where the contact is


def fail_safe_relays(path: Path) -> tuple[list[RelaySettings], list[str]]:
    """Those that can be understood, and a message for each that cannot."""
    relays, mistakes = [], []
    for number, table in enumerate(_relay_tables(path), 1):
        if table is not None and table.get("when") not in _FAIL_SAFE:
            continue
        if table and (relay := _understand(table, number, path.parent)):
            relays.append(relay)
        else:
            mistakes.append(
                f"{path}: [[relay]] number {number} has a mistake, so it was left as it is; "
                "`statorwatch check` shows it"
            )
    return relays, mistakes


def _relay_tables(path: Path) -> Iterator[dict[str, Any] | None]:
    """Each [[relay]] table, or None for one that may be fail-safe but is not valid TOML."""
    try:
        text = read_text(path)
    except InputError:
        if not path.is_file():
            raise
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(1_000_000)
    try:
        tables = parse(path, text).get("relay", [])
    except InputError:
        for section in re.split(r"(?m)^(?=[ \t]*\[)", text):
            header, _, body = section.strip().partition("\n")
            if re.match(r"\[+\s*relay\s*\]", header):
                try:
                    yield tomli.loads(body)
                except (ValueError, RecursionError):
                    yield None if any(word in body for word in _FAIL_SAFE) else {}
    else:
        for table in tables if isinstance(tables, list) else [tables]:
            yield table if isinstance(table, dict) else {}


def _understand(table: dict[str, Any], number: int, folder: Path) -> RelaySettings | None:
    """None unless the contact is certain: a misspelt key may be its channel or its polarity."""
    module = RELAYS.get(str(table.get("type")))
    if not module:
        return None
    model: type[RelaySettings] = importlib.import_module(module).Settings
    keys = {"name": f"number {number}"} | {k: v for k, v in table.items() if k not in _IRRELEVANT}
    try:
        relay = model.model_validate(keys, context={"folder": folder})
    except ValidationError:
        return None
    return None if any(relay.problems()) else relay
