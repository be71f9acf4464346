"""A link to an MQTT broker that keeps each message until the broker has taken it.

Needs paho, so import it on use. Every connection gets a new paho client, driven by this link's
thread alone: paho then queues nothing of its own, and renewed credentials are read afresh.
"""

import random
import ssl
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.errors import RunError

OUTBOX_SIZE = 100  # the rest wait on disk
MOST_IN_FLIGHT = 20
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 15.0
_REFUSED_RETRY_S = 60.0
_POLL_S = 0.25
_CONNECT_S = 10.0


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    client_id: str
    keepalive_s: int = 60
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass
class Message:
    topic: str
    payload: str
    retain: bool = False
    place: tuple[str, int] = ("", 0)  # which log it comes from, and its number there
    sent: bool = False  # on the present connection
    taken: bool = False


class Outbox:
    """A few messages in order. The broker has taken all up to the place `delivered`."""

    def __init__(self) -> None:
        self.messages: deque[Message] = deque()  # the loop appends, and the link removes
        self.delivered = ("", 0)
        self.refusal = ""
        self.retry_at = 0.0

    @property
    def room(self) -> int:
        return OUTBOX_SIZE - len(self.messages)


class MqttLink:
    """No method but `close` waits for the network."""

    def __init__(self, broker: Broker, will: Message, outboxes: list[Outbox]) -> None:
        self.connected = False
        self._broker = broker
        self._will = will
        self._status: Message | None = None
        self._status_box = Outbox()
        self._outboxes = [self._status_box, *outboxes]
        self._protocol = MQTTv5  # only version 5 tells when the broker refuses a message
        self._in_flight: dict[int, tuple[Outbox, Message]] = {}
        self._most_in_flight = MOST_IN_FLIGHT
        self._problem = self._refusal = ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        text = self._problem or self._refused_message()
        return text and f"broker {self._broker.host} port {self._broker.port}: {text}"

    def set_status(self, payload: str) -> None:
        """Retained on the will's topic, and sent again on each connection. Only the last counts."""
        self._status = Message(self._will.topic, payload, retain=True)

    def close(self, wait_s: float) -> None:
        """Send what is waiting, within this time, and leave without the will."""
        self._closing.set()
        self._thread.join(wait_s)

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            protocol, began_at = self._protocol, time.monotonic()
            try:
                self._converse(self._client())
                return
            except Exception as error:  # whatever a peer makes paho throw, try again
                problem = _explain(error)
            if self.connected and time.monotonic() - began_at > LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            self.connected = False
            if protocol != self._protocol:
                continue
            self._problem = problem
            # At random, so that a fleet does not return all at once.
            if self._closing.wait(retry_s * random.uniform(0.5, 1)):
                return
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _client(self) -> Client:
        broker = self._broker
        client = Client(CallbackAPIVersion.VERSION2, broker.client_id, protocol=self._protocol)
        client.connect_timeout = _CONNECT_S
        client.max_inflight_messages = 0  # counted here, against the broker's own limit
        client.will_set(self._will.topic, self._will.payload, qos=1, retain=True)
        if broker.username:
            client.username_pw_set(broker.username, _password(broker))
        if broker.tls:
            client.tls_set_context(_tls_context(broker))
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        return client

    def _converse(self, client: Client) -> None:
        """One connection. Returns only when the link is closing and all is delivered."""
        self._in_flight.clear()
        self._refusal = ""
        self._status_box.messages.clear()
        for box in self._outboxes:
            for message in box.messages.copy():
                message.sent = False
        status = None
        try:
            client.connect(self._broker.host, self._broker.port, self._broker.keepalive_s)
            give_up = time.monotonic() + _CONNECT_S
            while True:
                closing = self._closing.is_set()
                if self.connected:
                    if self._status is not status and not self._status_box.messages:
                        status = self._status
                        assert status
                        self._status_box.messages.append(
                            Message(status.topic, status.payload, True)
                        )
                    self._send(client)
                    if closing and not self._in_flight:
                        client.disconnect()
                        return
                elif time.monotonic() > give_up:
                    raise TimeoutError
                if client.loop(_POLL_S):
                    raise RunError(self._refusal or self._why_closed())
        finally:
            if link := client.socket():
                link.close()

    def _send(self, client: Client) -> None:
        for box in self._outboxes:
            if time.monotonic() < box.retry_at:
                continue
            for message in box.messages.copy():
                if len(self._in_flight) >= self._most_in_flight:
                    return
                if not message.sent and not message.taken:
                    message.sent = True
                    sent = client.publish(message.topic, message.payload, 1, message.retain)
                    self._in_flight[sent.mid] = (box, message)

    def _refused_message(self) -> str:
        return next((box.refusal for box in self._outboxes if box.refusal), "")

    def _why_closed(self) -> str:
        if self.connected:
            lost = "the connection was lost; check the network, and that client_id is not shared"
            return self._refused_message() or lost
        return "it closed the connection at once; check the port, tls and the client certificate"

    def _on_connect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, limits: Any) -> None:
        if not reason.is_failure:
            self._most_in_flight = min(
                MOST_IN_FLIGHT, getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT)
            )
            self.connected, self._problem = True, ""
            return
        if reason == "Unsupported protocol version":
            self._protocol = MQTTv311
        self._refusal = f"it refused the connection ({reason}); check username and password"

    def _on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        box, message = self._in_flight.pop(mid)
        if reason.is_failure:
            message.sent = False
            # Some brokers hang up as well. This outlasts a reconnection, so other outboxes pass.
            box.retry_at = time.monotonic() + _REFUSED_RETRY_S
            box.refusal = f"it refused a message ({reason}); let this user write to {message.topic}"
            return
        message.taken = True
        while box.messages and box.messages[0].taken:
            box.delivered, box.refusal = box.messages[0].place, ""
            box.messages.popleft()


def _password(broker: Broker) -> str | None:
    if not broker.password_file:
        return broker.password
    try:
        return broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        # The path is not shown: someone may have put the password itself there.
        raise RunError(f"cannot read password_file ({reason}); check it in [mqtt]") from None


def _tls_context(broker: Broker) -> ssl.SSLContext:
    files = str(broker.ca_file)
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            files = f"{broker.cert_file} with its key"
            # With no password at all, OpenSSL would ask the terminal for one.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    except OSError as error:
        raise RunError(
            f"cannot load {files} ({error.strerror}); "
            "give PEM files that the service may read, and a key with no passphrase"
        ) from error
    return context


def _explain(error: Exception) -> str:
    if isinstance(error, RunError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "check ca_file, that host is the name in the certificate, and this computer's clock"
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check that this port uses TLS"
    if isinstance(error, TimeoutError):
        return "it does not answer; check the network and the broker"
    if isinstance(error, OSError):
        return f"cannot connect ({error.strerror}); check host, port, tls and the broker"
    return f"its answer is not MQTT ({type(error).__name__}); check host and port"
