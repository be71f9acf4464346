"""A link to an MQTT broker that keeps each message until the broker has taken it.

Needs paho, so import it on use. Every connection gets a new paho client, driven by this link's
thread alone: paho then queues nothing of its own, and renewed credentials are read afresh.
"""

import logging
import math
import random
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.errors import RunError
from drivers.scada.broker import Broker, explained, password_of, tls_context_of

log = logging.getLogger(__name__)

OUTBOX_SIZE = 100  # the rest wait on disk
MOST_IN_FLIGHT = 20
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 15.0
_REFUSED_RETRY_S = 60.0
_POLL_S = 0.25
_CONNECT_S = 10.0
_HEADER_BYTES = 10  # of a PUBLISH packet, at most, beside its topic and payload
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized", "Bad authentication method")


@dataclass
class Message:
    topic: str
    payload: str
    retain: bool = False
    place: tuple[str, int] = ("", 0)  # which log it comes from, and its number there
    sent: bool = False  # on the present connection
    taken: bool = False


@dataclass(frozen=True)
class _Terms:
    """What the broker allows, as far as it has said."""

    protocol: MQTTProtocolVersion = MQTTv5  # only version 5 tells of limits and refused messages
    qos: int = 1
    retain: bool = True
    packet_bytes: float = math.inf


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
        self._terms = _Terms()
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
            terms, began_at = self._terms, time.monotonic()
            try:
                self._converse(self._client())
                return
            except Exception as error:  # whatever a peer makes paho throw, try again
                problem = explained(error)
            if self.connected and time.monotonic() - began_at > LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            refused, self.connected = not self.connected, False
            if refused and terms != self._terms:
                continue
            self._problem = problem
            # At random, so that a fleet does not return all at once.
            if self._closing.wait(retry_s * random.uniform(0.5, 1)):
                return
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _client(self) -> Client:
        broker, terms = self._broker, self._terms
        client = Client(CallbackAPIVersion.VERSION2, broker.client_id, protocol=terms.protocol)
        client.connect_timeout = _CONNECT_S
        client.max_inflight_messages = 0  # counted here, against the broker's own limit
        client.will_set(self._will.topic, self._will.payload, terms.qos, terms.retain)
        if broker.username:
            client.username_pw_set(broker.username, password_of(broker))
        if broker.tls:
            client.tls_set_context(tls_context_of(broker))
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_unsubscribe = self._on_receipt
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
                    self._publish(client, box, message)

    def _publish(self, client: Client, box: Outbox, message: Message) -> None:
        terms, message.sent = self._terms, True
        size = _HEADER_BYTES + len(f"{message.topic}{message.payload}".encode())
        if size > terms.packet_bytes:  # the broker would hang up, and so hold the others back
            box.refusal = (
                f"it takes packets of {terms.packet_bytes:.0f} bytes at most, too few for "
                f"{message.topic}; raise its limit (max_packet_size) to 65536 and restart it"
            )
            if box is self._status_box:
                box.messages.clear()  # the next may be shorter
            return
        retain = message.retain and terms.retain
        mid: int | None = client.publish(message.topic, message.payload, terms.qos, retain).mid
        if not terms.qos:
            # Nothing confirms such a message. But a broker reads in order, so its answer to a
            # request that changes nothing shows that it has the message too.
            mid = client.unsubscribe(message.topic)[1]
        if mid is not None:
            self._in_flight[mid] = (box, message)

    def _refused_message(self) -> str:
        return next((box.refusal for box in self._outboxes if box.refusal), "")

    def _why_closed(self) -> str:
        if self.connected:
            lost = "the connection was lost; check the network, and that client_id is not shared"
            if self._in_flight:  # Mosquitto's message_size_limit is not announced
                lost += ", and that the broker sets no small limit on a message's size"
            return self._refused_message() or lost
        return "it closed the connection at once; check the port, tls and the client certificate"

    def _on_connect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, limits: Any) -> None:
        if not reason.is_failure:
            self._most_in_flight = min(
                MOST_IN_FLIGHT, getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT)
            )
            self._adopt(
                qos=min(1, getattr(limits, "MaximumQoS", 1)),
                retain=bool(getattr(limits, "RetainAvailable", True)),
                packet_bytes=getattr(limits, "MaximumPacketSize", math.inf),
            )
            self.connected, self._problem = True, ""
            return
        if reason == "Unsupported protocol version":
            self._adopt(protocol=MQTTv311)
        elif reason == "Retain not supported":  # of the will
            self._adopt(retain=False)
        elif reason == "QoS not supported":
            self._adopt(qos=0)
        remedy = (
            "check username and password" if str(reason) in _LOGIN_REFUSALS else "check its log"
        )
        self._refusal = f"it refused the connection ({reason}); {remedy}"

    def _adopt(self, **changes: Any) -> None:
        before, self._terms = self._terms, replace(self._terms, **changes)
        if before.retain and not self._terms.retain:
            log.warning("the MQTT broker retains nothing, so late subscribers miss open alarms")
        if before.qos and not self._terms.qos:
            log.warning("the MQTT broker allows only QoS 0, so absent subscribers miss messages")

    def _on_receipt(self, _: Client, __: Any, mid: int, ___: Any, ____: Any) -> None:
        self._taken(*self._in_flight.pop(mid))

    def _on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        if not self._terms.qos:  # it has only been written
            return
        box, message = self._in_flight.pop(mid)
        if reason.is_failure:
            message.sent = False
            # Some brokers hang up as well. This outlasts a reconnection, so other outboxes pass.
            box.retry_at = time.monotonic() + _REFUSED_RETRY_S
            remedy = "let this user write to" if reason == "Not authorized" else "see its limits on"
            box.refusal = f"it refused a message ({reason}); {remedy} {message.topic}"
        else:
            self._taken(box, message)

    def _taken(self, box: Outbox, message: Message) -> None:
        message.taken = True
        while box.messages and box.messages[0].taken:
            box.delivered, box.refusal = box.messages[0].place, ""
            box.messages.popleft()
