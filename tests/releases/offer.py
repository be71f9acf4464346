"""Lists what the imported statorwatch offers to other programs."""

import inspect
import json
import pkgutil
import re

import click
from click.testing import CliRunner
from pydantic import BaseModel

from edge.cli import statorwatch
from edge.config.load import load_config
from edge.scada import registers
from edge.scada.messages import Messages
from edge.scada.metrics import Metrics
from edge.service import Service
from edge.store import control
from edge.store.reader import read_log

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
# Voltages, vibration and a second source each add fields and series.
TWO_SOURCES = """
[turbine]
name = "WT08"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [900, 1800]
[[source]]
name = "terminals"
type = "simulator"
sample_rate_hz = 2000
hold_rpm = 1500
[[source]]
name = "housing"
type = "simulator"
sample_rate_hz = 6000
[[bearing]]
name = "main"
orders = { outer = 3.59, inner = 5.41, ball_spin = 2.37 }
[[gear]]
name = "fast"
input_teeth = 31
output_teeth = 17
[[channel]]
name = "de"
kind = "vibration"
source = "housing"
input = 1
""" + "".join(
    f'[[channel]]\nname = "{kind}{n}"\nkind = "{kind}"\nsource = "terminals"\ninput = {n}\n'
    for n, kind in enumerate(["current"] * 3 + ["voltage"] * 3, 1)
)


def python_names(page):
    """The parameters of each name in the table of docs/python.md; None where it has none."""
    table = "".join(line for line in page.splitlines() if line.startswith("|"))
    names = re.findall(r"`((?:edge|drivers|sim)\.[\w.]+)`", table)
    return {name: parameters(name) for name in names}


def parameters(name):
    """ "name" can be given by position and "*name" only by keyword; "=" marks an optional one."""
    value = pkgutil.resolve_name(name)
    if inspect.isclass(value) and issubclass(value, Exception):
        return None
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(value).parameters.values()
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
    """A config's tables and keys, with every default filled in."""
    config = load_config(path)
    single = "turbine alarms methods learning vibration storage modbus mqtt web"
    found = vars(config) | vars(config).get("outputs", {})  # 3ccb1fb had a field for each output
    tables = {name: found.get(name) for name in single.split()}
    for name in ("source", "channel", "bearing", "gear", "relay"):
        tables[name] = getattr(config, f"{name}s")

    def plain(value):
        is_table = isinstance(value, BaseModel)
        return dict(value) if is_table else str(value).removeprefix(str(path.parent))

    return json.loads(json.dumps(tables, default=plain))


def command(*arguments):
    result = CliRunner().invoke(statorwatch, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def exports():
    return commands()["export"]["table"]["choices"]


def _run(folder, text, duration_s):
    """The config's path, and what the service and its socket said just before the end."""
    folder.mkdir(parents=True)
    (path := folder / "site.toml").write_text(text)
    seen = {}

    def watch(step):
        if step.time_s >= duration_s - 2 and not seen:
            seen["socket"] = control.ask(folder / "state", None, 30)
            seen["status"] = service.status()

    service = Service(load_config(path), fast=True, duration_s=duration_s, watch=watch)
    service.run()
    return path, seen


def outputs(folder):
    """The JSON fields, columns, topics, series, metrics, registers and versions of short runs."""
    path, seen = _run(folder, SHORTED, 62)
    two_status = _run(folder / "two", TWO_SOURCES, 32)[1]["status"]
    with read_log(folder / "two" / "state") as log:
        two_series = log.series()
    recording = folder / "short.wav"
    command("simulate", "-c", path, "--duration", 25, "-o", recording)
    printed = {
        "stopped status": command("status", "-c", path, "--json"),
        "alarms": command("alarms", "-c", path, "--json"),
        "analyze": command("analyze", "-c", path, recording, "--json"),
        "inspect": command("inspect", recording, "--json"),
        "bench": command("bench", "-c", path, "--duration", 10, "--json"),
        "forecast": command("forecast", "-c", path, "--json"),
    }
    status, messages = seen["status"], Messages("farm", "WT/07")
    with read_log(folder / "state") as log:
        series = log.series()
        event, trend = messages.event("a", log.events()[0]), messages.trend("a", *log.periods()[0])
    printed |= {"mqtt event": event[1], "mqtt trend": trend[1], "mqtt will": messages.will()}
    printed["mqtt status"] = messages.status(status)
    values = seen | {name: json.loads(text) for name, text in printed.items()}
    values["status of two sources"] = two_status
    return {name: sorted(set(fields(value))) for name, value in values.items()} | {
        "versions": [f"{n} {v['version']}" for n, v in values.items() if "version" in v],
        "columns": [
            f"{table} {place} {name}"
            for table in exports()
            for place, name in enumerate(_header(command("export", "-c", path, table)))
        ],
        "series": series,
        "series of two sources": two_series,
        "metrics": sorted({*_metrics(status, series), *_metrics(two_status, two_series)}),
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


def _header(text):
    return text.splitlines()[0].lstrip("\ufeff").split(",")


def _metrics(status, series):
    """Each metric's type, and its name with those of its labels."""
    for family in Metrics(lambda: (status, 0.0, dict.fromkeys(series, 1.0))).collect():
        yield f"{family.name} is a {family.type}"
        yield from (f"{one.name} by {sorted(one.labels)}" for one in family.samples)


def _registers(status):
    """Each address that an alarm of each fault sets, and each that acknowledges."""
    machine = status["machine"] | {"speed_rpm": 1234.5, "current_a": 41.1, "frequency_hz": 50.1}
    for_all = status | {"machine": machine, "monitor": status["monitor"] | {"state": "degraded"}}
    found = []
    for offset, fault in enumerate(commands()["learn"]["--fault"]["choices"]):
        alarm = status["alarms"][0] | {"fault": fault}
        subject = status["subjects"][0] | {"fault": fault, "score": 2.5}
        words = registers.registers(for_all | {"alarms": [alarm], "subjects": [subject]}, 7, False)
        found += [f"{fault} {at}={n}" for at, n in enumerate(words) if 0 < n < registers.UNKNOWN]
        address = registers.ACKNOWLEDGE_FAULT + offset
        found.append(f"{address} acknowledges {registers.fault_acknowledged_at(address)}")
    return [*found, f"{registers.ACKNOWLEDGE_ALL} acknowledges all"]
