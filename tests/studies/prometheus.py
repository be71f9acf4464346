"""A real Prometheus scrapes five services on loopback, until each shipped rule has fired.

The rules and their delays are the shipped ones, so it takes about twelve minutes.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import numpy as np

from edge.alarms.book import AlarmBook
from edge.clock import stamp
from edge.store.log import Log
from edge.store.trends import Period
from tests.support.service import BEARING, SITE, WINDING_FAULT, running
from tests.support.waiting import free_port, listening, until
from tests.support.web import get

COMMAND = str(Path(sys.executable).with_name("statorwatch"))
SHIPPED = Path(__file__).parents[2] / "prometheus"
PATIENCE_S = 900
FAULT = '[[source.fault]]\nfault = "{}"\nonset_s = 20\n{}\n'
SHAKING = """
turbine = { name = "shaking", speed_rpm = 1500 }
source = { type = "simulator", sample_rate_hz = 8000 }
vibration = { acceleration_m_s2 = { warning = 4, alarm = 6 } }
channel = [{ name = "de", kind = "vibration", input = 1 }]
"""
NO_RELAY = '[[relay]]\nname = "horn"\ntype = "lcus"\nport = "{folder}/absent"\nchannel = 1\n'
# Each turbine's config, and the alerts that it must raise, and no others.
TURBINES = {
    "shorted": (SITE + WINDING_FAULT + BEARING + NO_RELAY, {"MachineAlarm", "MonitorDegraded"}),
    "bearing": (SITE + FAULT.format("bearing_outer", "size = 0.005") + BEARING, {"MachineWarning"}),
    "no-clamp": (SITE + FAULT.format("sensor", 'failure = "open"') + BEARING, {"MonitorBlind"}),
    "killed": (SITE + BEARING, {"TurbineSilent"}),
    "growing": (SHAKING, {"AlarmLimitNear"}),
}


def growing_log(directory):
    """Made up: 100 steady hours, and 100 in which the level doubles every 50."""
    log, noise = Log(directory, AlarmBook()), np.random.default_rng(1)
    for hour in range(200):
        level = 0.3 * 2 ** (max(hour - 100, 0) / 50) * noise.lognormal(0, 0.03)
        values = {"acceleration_m_s2/de": (level, level, level, 360)}
        log.add_period(Period(stamp(), 3600 * hour, 3600, "simulated", values))
    log.time_s = 3600 * 200
    assert log.commit()
    log.close()


def start_prometheus(folder, ports, stack):
    head = (SHIPPED / "prometheus.yml").read_text().partition("      - targets")[0]
    entry = '      - targets: ["127.0.0.1:{}"]\n        labels: {{ turbine: {}, farm: north }}\n'
    targets = "".join(entry.format(port, name) for name, port in ports.items())
    (folder / "prometheus.yml").write_text(head + targets)
    shutil.copy(SHIPPED / "rules.yml", folder)
    port = free_port()
    arguments = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    arguments += [f"--web.listen-address=127.0.0.1:{port}", "--log.level=error"]
    stack.callback(stack.enter_context(subprocess.Popen(arguments, cwd=folder)).terminate)
    until(lambda: listening(port) and get(port, "/-/ready").status == 200)

    def query(expression):
        answer = json.loads(get(port, f"/api/v1/query?query={quote(expression)}").text)
        return [(row["metric"], float(row["value"][1])) for row in answer["data"]["result"]]

    return query


def main():
    wanted = {(alert, name) for name, (_, alerts) in TURBINES.items() for alert in alerts}
    shipped = re.findall(r"alert: (\w+)", (SHIPPED / "rules.yml").read_text())
    assert {alert for alert, _ in wanted} == set(shipped)
    with tempfile.TemporaryDirectory() as root, ExitStack() as stack:
        ports, processes = {}, {}
        for name, (text, _) in TURBINES.items():
            (folder := Path(root, name)).mkdir()
            ports[name], text = free_port(), text.replace("{folder}", str(folder))
            (folder / "site.toml").write_text(f"{text}\n[web]\nport = {ports[name]}\n")
            if name == "growing":
                growing_log(folder / "state")
            processes[name] = stack.enter_context(running(COMMAND, folder / "site.toml"))
        query, began_at = start_prometheus(Path(root), ports, stack), time.monotonic()
        until(lambda: len(query("up == 1")) == len(ports) or time.sleep(2), 120)
        processes["killed"].kill()
        print(f"{time.monotonic() - began_at:4.0f} s  all are scraped, and one is killed")

        fired = set()
        while not wanted <= fired and time.monotonic() - began_at < PATIENCE_S:
            time.sleep(5)
            now = {(m["alertname"], m["turbine"]) for m, _ in query('ALERTS{alertstate="firing"}')}
            for alert, name in sorted(now - fired):
                print(f"{time.monotonic() - began_at:4.0f} s  {alert} on {name}", flush=True)
            fired |= now
        for expression in (
            "sort_desc(turbine:statorwatch_score:max_median1d)",
            'sort_desc(subject:statorwatch_size:over_neighbours1d{fault="bearing_outer"})',
        ):
            print(expression, [(m["turbine"], round(value, 2)) for m, value in query(expression)])
    print(f"missed: {wanted - fired or 'none'}; not expected: {fired - wanted or 'none'}")


if __name__ == "__main__":
    main()
