"""Lists what the imported statorwatch offers to other programs."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from functools import cached_property

import click
from click.testing import CliRunner
from pydantic import BaseModel

from edge.cli import statorwatch
from edge.config.load import load_config
from edge.faults import FAULTS
from edge.methods import DETECTORS
from edge.scada import registers
from edge.scada.messages import Messages
from edge.service import Service
from edge.store import control
from edge.store.export import TABLES
from edge.store.reader import read_log

# The first release had no private modules. Of these, it offered the path alone.
INNER = re.compile(
    r"edge\.detectors\.(bearing_(lines|watch|windows|words)|asymmetry_limits|line_growth|lines"
    r"|slip_band|vibration\.\w+)"
)
SHORTED = """
[turbine]
name = "WT/07"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
[source]
type = "simulator"
sample_rate_hz = 1000
fault = [{ fault = "stator_winding", onset_s = 20, size = 0.3 }]
[[relay]]
name = "alarm"
type = "simulated"
""" + "".join(f'[[channel]]\nname = "i{n}"\nkind = "current"\ninput = {n}\n' for n in (1, 2, 3))


def python_names():
    """The parameters of each "module:name" and "module:Class.member"; None where it has none."""
    names = {}
    for top in ("edge", "drivers", "sim"):
        found = pkgutil.walk_packages(importlib.import_module(top).__path__, f"{top}.")
        for path in [top, *(module.name for module in found if "._" not in module.name)]:
            names[f"{path}:"] = None
            module = importlib.import_module(path)
            for name in _offered(module):
                value = getattr(module, name)
                names[f"{path}:{name}"] = parameters(value)
                for member in _members(value):
                    names[f"{path}:{name}.{member}"] = parameters(getattr(value, member))
    return names


def _offered(module):
    if INNER.fullmatch(module.__name__):
        return []
    if module.__name__ in DETECTORS.values():
        return ["build"]
    own = [
        name
        for name, value in vars(module).items()
        if (inspect.isfunction(value) or inspect.isclass(value))
        and value.__module__ == module.__name__
    ]
    return [name for name in {*own, *getattr(module, "__all__", ())} if name[0] != "_"]


def _members(value):
    kinds = (property, cached_property, classmethod, staticmethod, type(_members))
    members = vars(value) if inspect.isclass(value) else {}
    return [name for name, it in members.items() if name[0] != "_" and isinstance(it, kinds)]


def parameters(value):
    """ "name" can be given by position and "*name" only by keyword; "=" marks an optional one."""
    if inspect.isclass(value) and issubclass(value, BaseModel):  # these are the config's keys
        return [f"*{key}{'=' * (not f.is_required())}" for key, f in value.model_fields.items()]
    try:
        found = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def commands():
    """For each command, its flags and arguments: whether each is needed, and its choices."""
    context, listing = click.Context(statorwatch), {}
    for name in statorwatch.list_commands(context):
        listing[name] = {
            flag: {"needed": p.required, "choices": list(getattr(p.type, "choices", ()))}
            for p in statorwatch.get_command(context, name).params
            for flag in p.opts + p.secondary_opts
        }
    return listing


def meaning(path):
    """What a config says, with every default filled in."""
    config = load_config(path)
    tables = vars(config) | {"machine": config.machine, "options": config.options}

    def plain(value):
        if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
            return dict(value) if isinstance(value, BaseModel) else vars(value)
        return str(value).removeprefix(str(path.parent))

    return json.loads(json.dumps(tables | {"text": ""}, default=plain))


def command(*arguments):
    result = CliRunner().invoke(statorwatch, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def outputs(folder):
    """The JSON fields, columns, topics, series, registers and versions of a short run."""
    folder.mkdir()
    (path := folder / "site.toml").write_text(SHORTED)
    seen = {}

    def watch(step):
        if step.time_s >= 60 and not seen:
            seen["socket"] = control.ask(folder / "state", None, 30)
            seen["status"] = service.status()

    service = Service(load_config(path), fast=True, duration_s=62, watch=watch)
    service.run()
    recording = folder / "short.wav"
    command("simulate", "-c", path, "--duration", 25, "-o", recording)
    printed = {
        "stopped status": command("status", "-c", path, "--json"),
        "alarms": command("alarms", "-c", path, "--json"),
        "analyze": command("analyze", "-c", path, recording, "--json"),
        "inspect": command("inspect", recording, "--json"),
    }
    status, messages = seen["status"], Messages("farm", "WT/07")
    with read_log(folder / "state") as log:
        series = log.series()
        event, trend = messages.event("a", log.events()[0]), messages.trend("a", *log.periods()[0])
    printed |= {"mqtt event": event[1], "mqtt trend": trend[1], "mqtt will": messages.will()}
    printed["mqtt status"] = messages.status(status)
    values = seen | {name: json.loads(text) for name, text in printed.items()}
    return {name: sorted(set(fields(value))) for name, value in values.items()} | {
        "versions": [f"{n} {v['version']}" for n, v in values.items() if "version" in v],
        "columns": [
            f"{t} {n} {c}" for t, (names, _) in TABLES.items() for n, c in enumerate(names)
        ],
        "series": series,
        "topics": [messages.status_topic, event[0], trend[0]],
        "registers": _registers(status),
    }


def fields(value, path=""):
    """Such as ".alarms[].id:int". A null says nothing of its field's type."""
    yield path
    if isinstance(value, dict):
        for key, item in value.items():
            yield from fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    elif value is not None:
        yield f"{path}:{'number' if type(value) in (int, float) else type(value).__name__}"


def _registers(status):
    """Each address that an alarm of each fault sets, and each that acknowledges."""
    machine = status["machine"] | {"speed_rpm": 1234.5, "current_a": 41.1, "frequency_hz": 50.1}
    for_all = status | {"machine": machine, "monitor": status["monitor"] | {"state": "degraded"}}
    found = []
    for offset, fault in enumerate(FAULTS):
        alarm = status["alarms"][0] | {"fault": fault}
        subject = status["subjects"][0] | {"fault": fault, "score": 2.5}
        words = registers.registers(for_all | {"alarms": [alarm], "subjects": [subject]}, 7, False)
        found += [f"{fault} {at}={n}" for at, n in enumerate(words) if 0 < n < registers.UNKNOWN]
        address = registers.ACKNOWLEDGE_FAULT + offset
        found.append(f"{address} acknowledges {registers.fault_acknowledged_at(address)}")
    return [*found, f"{registers.ACKNOWLEDGE_ALL} acknowledges all"]
