"""Publishes the status to an MQTT broker, and forwards alarms and trends to it from the log."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from drivers.scada.broker import Broker
from drivers.scada.mqtt import Message, MqttLink, Outbox
from edge.config.outputs import Mqtt
from edge.scada.base import Monitor
from edge.scada.messages import Messages, digest
from edge.store.log import Log
from edge.store.reader import LogReader
from edge.store.trends import Period

CLOSE_S = 5.0

Fetch = Callable[[LogReader, int, int], list[Message]]  # (log, after which number, how many)


def build(settings: Mqtt, monitor: Monitor) -> "MqttOutput":
    return MqttOutput(settings, monitor.config.turbine.name, monitor.log)


class MqttOutput:
    def __init__(self, settings: Mqtt, turbine: str, log: Log) -> None:
        self._log = log
        self._status_s = settings.status_s
        self._status_due = 0.0
        self._gist: object = None
        self._messages = Messages(settings.topic_prefix, turbine)
        self._streams = [_Stream("mqtt alarms", log, self._events)]
        if settings.trends:
            self._streams.append(_Stream("mqtt trends", log, self._trends))
        broker = Broker(
            host=settings.host,
            port=settings.tcp_port,
            # 23 letters and digits is what every broker must accept.
            client_id=settings.client_id or "statorwatch" + digest(turbine, log.log_id)[:12],
            keepalive_s=settings.keepalive_s,
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            password_file=settings.password_file,
            tls=settings.encrypted,
            ca_file=settings.ca_file,
            cert_file=settings.cert_file,
            key_file=settings.key_file,
        )
        will = Message(self._messages.status_topic, self._messages.will())
        self._link = MqttLink(broker, will, [stream.outbox for stream in self._streams])

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        gist = (
            status["monitor"]["state"],
            len(status["monitor"]["problems"]),
            status["machine"]["state"],
            [(alarm["id"], alarm["severity"], alarm["state"]) for alarm in status["alarms"]],
        )
        if gist != self._gist or time.monotonic() >= self._status_due:
            self._gist, self._status_due = gist, time.monotonic() + self._status_s
            self._link.set_status(self._messages.status(status))
        self._forward()

    def problems(self) -> list[str]:
        return [f"MQTT {problem}"] if (problem := self._link.problem) else []

    def close(self) -> None:
        """Whatever is not delivered in time stays in the log for the next run."""
        give_up = time.monotonic() + CLOSE_S
        while self._forward() and not self._link.problem and time.monotonic() < give_up:
            time.sleep(0.02)
        unreachable = not self._link.connected and self._link.problem
        self._link.close(0 if unreachable else max(0.0, give_up - time.monotonic()))
        self._forward()

    def _forward(self) -> int:
        return sum(stream.forward() for stream in self._streams)

    def _events(self, log: LogReader, after: int, limit: int) -> list[Message]:
        # Retained, so that a subscriber who comes late still learns each alarm's latest state.
        log_id = self._log.log_id or ""
        return [
            Message(*self._messages.event(log_id, event), retain=True, place=(log_id, event.id))
            for event in log.events(after=after, limit=limit)
        ]

    def _trends(self, log: LogReader, after: int, limit: int) -> list[Message]:
        log_id = self._log.log_id or ""
        return [
            Message(*self._messages.trend(log_id, number, period), place=(log_id, number))
            for number, period in log.periods(after, limit)
        ]


class _Stream:
    """One of the log's tables on its way to the broker. The log is the queue."""

    def __init__(self, name: str, log: Log, fetch: Fetch) -> None:
        self.outbox = Outbox()
        self._name = name
        self._log = log
        self._fetch = fetch
        self._log_id: str | None = None
        self._fetched = self._delivered = 0

    def forward(self) -> int:
        """Note what the broker has taken, and top the outbox up. Returns how many wait in it."""
        log, outbox = self._log, self.outbox
        if log.log_id and not log.problem:
            if log.log_id != self._log_id:  # the first, or one that replaces a damaged log
                self._log_id = log.log_id
                self._fetched = self._delivered = log.cursor(self._name)
            log_id, number = outbox.delivered
            if log_id == self._log_id and number > self._delivered:
                self._delivered = number
                log.set_cursor(self._name, number)
            if room := outbox.room:
                fetched: list[Message] = log.read(lambda r: self._fetch(r, self._fetched, room), [])
                outbox.messages.extend(fetched)
                self._fetched = fetched[-1].place[1] if fetched else self._fetched
        return len(outbox.messages)
