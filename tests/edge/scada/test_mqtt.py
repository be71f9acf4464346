"""Against a real Mosquitto, with a real log."""

import json
import re
import signal
import socket
import ssl
import subprocess
import threading
from contextlib import ExitStack
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.scada import mqtt as link
from edge.alarms.book import AlarmBook
from edge.alarms.relays import Timing
from edge.config.load import load_config
from edge.config.outputs import Mqtt
from edge.findings import Judgement
from edge.scada import mqtt
from edge.scada.messages import topic_level
from edge.service import Service
from edge.store.log import Log
from edge.store.reader import read_log
from edge.store.schema import LOG_NAME
from edge.store.trends import Period
from tests.support.broker import Mosquitto
from tests.support.output_sites import faulty_site, relay, status_of, table
from tests.support.waiting import free_port, until

SECRET = "wind-and-Tide-77"


class Turbine:
    """Plays the service's part."""

    def __init__(self, directory, name, **keys):
        self.book = AlarmBook()
        self.log = Log(directory, self.book)
        self.publisher = mqtt.MqttOutput(Mqtt(**{"host": "127.0.0.1"} | keys), name, self.log)

    def raise_alarms(self, *components):
        found = [Judgement("gear", str(part), "gear", 0.0, 2.0, "warning") for part in components]
        self.log.add_events(self.book.judge(found, "measured"))
        self.log.commit()

    def run_until(self, condition):
        return until(lambda: self.publisher.update(status_of(self.book.alarms), []) or condition())

    def problem(self):
        return self.run_until(self.publisher.problems)[0]

    def stop(self):
        if self.log.locked:
            self.log.commit()
            self.publisher.update(status_of(state="stopped"), [])
            self.publisher.close()
            self.log.commit()
            self.log.close()


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "LAST_RETRY_S", 0.5)
    with ExitStack() as stack:

        def start(name="WT07", **keys):
            turbine = Turbine(tmp_path / "state", name, **keys)
            stack.callback(turbine.stop)
            return turbine

        yield start


@pytest.fixture
def broker(program, tmp_path):
    with Mosquitto(program, tmp_path / "broker") as broker:
        yield broker


@pytest.fixture(scope="module")
def guarded(program, tmp_path_factory):
    """A broker whose `tls_port` wants a client certificate and a password."""
    folder = tmp_path_factory.mktemp("guarded")

    def certificate(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        arguments = [program("openssl"), "req", "-x509", *key, *files, *more]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for authority in ("ca", "stranger"):
        certificate(authority, "-addext", "keyUsage=critical,keyCertSign")
    certificate("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("turbine", *signed)
    users = [program("mosquitto_passwd"), "-b", "-c", folder / "users", "wt07", SECRET]
    subprocess.run(users, check=True)
    (folder / "acl").write_text("user wt07\ntopic write statorwatch/#\ntopic write a/+/alarms/#\n")
    port = free_port()
    more = (
        f"listener {port} 127.0.0.1\ncafile {folder}/ca.pem\ncertfile {folder}/broker.pem\n"
        f"keyfile {folder}/broker.key\nrequire_certificate true\nallow_anonymous false\n"
        f"password_file {folder}/users\nacl_file {folder}/acl\n"
    )
    with Mosquitto(program, folder, more) as broker:
        broker.folder = folder
        broker.keys = {
            "port": port,
            "username": "wt07",
            "password": SECRET,
            "ca_file": folder / "ca.pem",
            "cert_file": folder / "turbine.pem",
            "key_file": folder / "turbine.key",
        }
        yield broker


@given(st.text("ab Ö/+#$%0\0\n"))
def test_any_name_is_one_plain_level(name):
    level = topic_level(name + "/+#$%2F")
    assert not set(level) & set("/+#$\0") and unquote(level) == name + "/+#$%2F"


def test_status_alarms_and_trends_stand_under_the_turbines_topic(start, broker):
    early = broker.subscribe("farm/north/+/#")
    turbine = start("Öst/7 +#", port=broker.port, topic_prefix="farm/north")
    turbine.raise_alarms("a/#")
    turbine.log.add_period(Period("then", 0, 60, "measured", {"speed_rpm": (1, 2, 3, 60)}))
    turbine.run_until(lambda: early.messages("alarms"))
    late = broker.subscribe()
    root = "farm/north/Öst%2F7 %2B%23"
    [(topic, alarm)] = until(lambda: late.messages("alarms"))
    assert topic == f"{root}/alarms/gear/a%2F%23"
    assert (alarm["turbine"], alarm["component"], alarm["event"]) == ("Öst/7 +#", "a/#", "raised")
    topic, status = until(lambda: late.messages("status"))[0]
    assert (topic, status["connection"]) == (f"{root}/status", "online")
    assert status["alarms"][0]["alarm_id"] == alarm["alarm_id"]
    turbine.stop()
    [(topic, trend)] = until(lambda: early.messages("trends"))
    assert topic == f"{root}/trends"
    assert trend["series"] == {"speed_rpm": {"low": 1, "mean": 2, "high": 3}}
    last = until(lambda: broker.subscribe().payloads("status"))[0]
    assert (last["connection"], last["monitor"]["state"]) == ("offline", "stopped")


def test_a_long_outage_costs_no_memory_and_loses_nothing(start, broker):
    collector = broker.subscribe()
    turbine = start(port=broker.port)
    turbine.raise_alarms(0)
    turbine.run_until(lambda: turbine.log.cursor("mqtt alarms") == 1)
    broker.stop()
    turbine.raise_alarms(*range(1, 600))
    assert "check" in turbine.problem()
    assert len(turbine.publisher._streams[0].outbox.messages) == link.OUTBOX_SIZE
    turbine.stop()
    turbine = start(port=broker.port)
    turbine.raise_alarms(600)
    turbine.problem()
    broker.start()
    turbine.run_until(lambda: len(collector.distinct("alarms")) == 601)
    assert [alarm["sequence"] for alarm in collector.distinct("alarms")] == list(range(1, 602))
    assert not turbine.publisher.problems()


def test_what_a_hung_broker_never_confirmed_is_sent_again(start, broker, monkeypatch):
    collector = broker.subscribe()
    turbine = start(port=broker.port)
    turbine.run_until(lambda: collector.messages("status"))
    broker.process.send_signal(signal.SIGSTOP)
    turbine.raise_alarms("a")
    with monkeypatch.context() as patch:
        patch.setattr(mqtt, "CLOSE_S", 0.6)
        turbine.stop()
    with read_log(turbine.log.directory) as log:
        assert log.cursor("mqtt alarms") == 0
    broker.process.send_signal(signal.SIGCONT)
    until(lambda: not turbine.publisher._link._thread.is_alive())
    start(port=broker.port).run_until(lambda: len(collector.payloads("alarms")) == 2)
    assert len(collector.distinct("alarms")) == 1


def test_a_replaced_log_is_forwarded_from_its_start(start, broker):
    collector = broker.subscribe()
    turbine = start(port=broker.port)
    turbine.raise_alarms("a", "b")
    turbine.run_until(lambda: turbine.log.cursor("mqtt alarms") == 2)
    for path in turbine.log.directory.glob(LOG_NAME + "*"):
        path.unlink()
    turbine.raise_alarms("c")
    turbine.run_until(lambda: len(collector.distinct("alarms")) == 5)
    assert {alarm["component"] for alarm in collector.distinct("alarms")[2:]} == {"a", "b", "c"}


@pytest.mark.parametrize("answer", [None, b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x01\x00"])
def test_a_peer_that_is_no_broker_is_reported_and_tried_again(start, monkeypatch, answer):
    monkeypatch.setattr(link, "_CONNECT_S", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        turbine = start(port=listener.getsockname()[1])
        with listener.accept()[0] as peer:
            peer.sendall(answer or b"")
            assert "check" in turbine.problem()
        listener.accept()[0].close()


def test_an_old_broker_is_spoken_to_in_version_3(start):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        turbine = start(port=listener.getsockname()[1])
        with listener.accept()[0] as peer:
            assert b"MQTT\x05" in peer.recv(999)
            peer.sendall(b"\x20\x02\x00\x01")
        with listener.accept()[0] as peer:
            assert b"MQTT\x04" in peer.recv(999)
            peer.sendall(b"\x20\x02\x00\x00")
            turbine.run_until(lambda: True)
            assert b"statorwatch/WT07/status" in peer.recv(999)


@pytest.mark.parametrize(
    ("limit", "said"),
    [("retain_available false\nsys_interval 1", "retains nothing"), ("max_qos 0", "only QoS 0")],
)
def test_it_adapts_to_a_broker_that_offers_less(start, program, tmp_path, caplog, limit, said):
    with Mosquitto(program, tmp_path / "broker", limit) as broker:
        collector = broker.subscribe()
        turbine = start(port=broker.port)
        turbine.raise_alarms(*range(30))
        turbine.run_until(lambda: turbine.log.cursor("mqtt alarms") == 30)
        until(lambda: len(collector.distinct("alarms")) == 30)
        assert not turbine.publisher.problems() and caplog.text.count(said) == 1
        broker.process.send_signal(signal.SIGSTOP)
        turbine.raise_alarms("written, but not taken")
        box = turbine.publisher._streams[0].outbox
        turbine.run_until(lambda: box.messages and box.messages[0].sent)
        broker.process.kill()
        turbine.problem()
        assert turbine.log.cursor("mqtt alarms") == 30


@pytest.mark.parametrize(
    ("limit", "said"),
    [("max_packet_size 1000", "1000 bytes at most"), ("message_size_limit 1000", "size")],
)
def test_a_size_limit_is_named_and_the_long_alarm_is_kept(start, program, tmp_path, limit, said):
    with Mosquitto(program, tmp_path / "broker", limit) as broker:
        collector = broker.subscribe()
        turbine = start(port=broker.port)
        turbine.raise_alarms("short")
        turbine.run_until(lambda: turbine.log.cursor("mqtt alarms") == 1)
        turbine.raise_alarms("long" * 200)
        assert said in turbine.problem()
        assert turbine.log.cursor("mqtt alarms") == 1
        assert [a["component"] for a in until(lambda: collector.distinct("alarms"))] == ["short"]


def test_a_brokers_shorter_keepalive_is_kept_to(start, program, tmp_path, monkeypatch):
    clients, make = [], link.MqttLink._client
    monkeypatch.setattr(link.MqttLink, "_client", lambda s: clients.append(make(s)) or clients[-1])
    with Mosquitto(program, tmp_path / "broker", "max_keepalive 10") as broker:
        turbine = start(port=broker.port, keepalive_s=60)
        turbine.run_until(lambda: turbine.publisher._link.connected)
        assert clients[-1].keepalive == 10


def test_an_authority_made_by_mosquittos_manual_is_trusted(start, program, tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for words in (
        f"req -new -x509 -extensions v3_ca {key} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        arguments = [program("openssl"), *words.split()]
        subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)

    def as_in_python_3_13(make=ssl.create_default_context, **keys):
        context = make(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    port = free_port()
    more = f"listener {port} 127.0.0.1\nallow_anonymous true\n"
    more += f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(program, tmp_path / "broker", more) as broker:
        collector = broker.subscribe()
        turbine = start(host="localhost", port=port, ca_file=tmp_path / "ca.crt")
        turbine.run_until(lambda: collector.messages("status") or turbine.publisher.problems())
        assert not turbine.publisher.problems()


def test_a_password_file_is_read_again_at_each_attempt(start, guarded, tmp_path):
    collector, path = guarded.subscribe("+/renewed/#"), tmp_path / "password"
    turbine = start("renewed", **guarded.keys | {"password": None, "password_file": path})
    assert "cannot read password_file (No such file" in turbine.problem()
    path.write_text(SECRET + "\r\n")
    turbine.run_until(lambda: collector.messages("status"))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"password": "not-" + SECRET}, "check username and password"),
        ({"ca_file": "stranger.pem"}, "certificate is not trusted"),
        ({"ca_file": None}, "certificate is not trusted"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"ca_file": "absent.pem"}, "cannot load .*absent.pem"),
        ({"key_file": "stranger.key"}, "cannot load .*turbine.pem"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"ca_file": None, "cert_file": None, "key_file": None}, "tls"),
        ({"topic_prefix": "elsewhere"}, "let this user write to elsewhere/WT07/"),
    ],
)
def test_each_refusal_is_explained_and_the_alarm_is_kept(start, guarded, change, said):
    files = {k: guarded.folder / v for k, v in change.items() if v and k.endswith("_file")}
    turbine = start(**guarded.keys | change | files)
    turbine.raise_alarms("a")
    problem = turbine.problem()
    assert re.search(said, problem) and SECRET not in problem
    turbine.stop()
    with read_log(turbine.log.directory) as log:
        assert log.cursor("mqtt alarms") == 0


def test_a_refused_status_does_not_hold_the_alarms_back(start, guarded):
    collector = guarded.subscribe("a/#")
    turbine = start(**guarded.keys, topic_prefix="a")
    turbine.raise_alarms("x")
    turbine.run_until(lambda: collector.messages("alarms"))
    assert "write to a/WT07/status" in turbine.problem()


def test_the_secret_reaches_the_broker_and_nothing_else(statorwatch, guarded, tmp_path):
    collector = guarded.subscribe("+/WT07/#")
    site = faulty_site(tmp_path, table("[mqtt]", host="127.0.0.1", **guarded.keys))
    runs = [statorwatch("run", "-c", site, "--fast", "--duration", 130)]
    until(lambda: collector.messages("alarms") and len(collector.distinct("trends")) >= 2)
    runs += [statorwatch(name, "-c", site) for name in ("check", "status", "alarms")]
    runs.append(statorwatch("report", "-c", site, "-o", tmp_path / "report.html"))
    with read_log(tmp_path / "state") as log:
        history = json.dumps(log.configs())
    assert "wt07" in history
    said = [history, str(collector.payloads("status")), *(r.stdout + r.stderr for r in runs)]
    assert SECRET not in "".join(said)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == [site]


def test_every_alarm_arrives_though_broker_and_service_both_restart(
    command, statorwatch, broker, tmp_path
):
    collector = broker.subscribe()
    site = faulty_site(tmp_path, table("[mqtt]", host="127.0.0.1", port=broker.port))
    broker.stop()
    statorwatch("run", "-c", site, "--fast", "--duration", 20)
    statorwatch("ack", "-c", site, "--all")
    with subprocess.Popen([command, "run", "-c", site]) as service:
        try:
            until(lambda: "MQTT broker" in statorwatch("status", "-c", site, "--json").stdout)
            broker.start()
            with read_log(tmp_path / "state") as log:
                logged = [event.kind for event in log.events()]
            assert logged[0] == "raised" and "acknowledged" in logged
            until(lambda: [a["event"] for a in collector.distinct("alarms")] == logged)
            assert collector.payloads("status")[-1]["connection"] == "online"
        finally:
            service.kill()
    until(lambda: collector.payloads("status")[-1]["monitor"]["state"] == "unknown")
    assert collector.payloads("status")[-1]["connection"] == "offline"


def test_the_loop_never_touches_the_network(tmp_path, monkeypatch):
    """With every connection hanging for good, and the Modbus port taken, it still does its job."""
    released = threading.Event()

    def hang(*_, **__):
        released.wait()
        raise TimeoutError

    monkeypatch.setattr(socket, "create_connection", hang)
    monkeypatch.setattr(mqtt, "CLOSE_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        site = faulty_site(
            tmp_path,
            table("[mqtt]", host="127.0.0.1", port=port),
            table("[modbus]", port=port),
            relay(name="coil", type="modbus", host="127.0.0.1", port=port, channel=0),
            relay(name="lamp", type="simulated"),
        )
        service = Service(load_config(site), fast=True, duration_s=20)
        monkeypatch.setattr(service.relays, "_timing", Timing(close_s=0.5))
        service.run()
    released.set()
    assert list(service.relays.board("lamp").history) == [("lamp", True)]
    assert "Address already in use" in str(service.status()["monitor"]["problems"])
