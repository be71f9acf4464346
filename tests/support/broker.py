"""A real Mosquitto on loopback, and its own command-line subscriber."""

import getpass
import json
import subprocess
import uuid
from pathlib import Path

from tests.support.waiting import free_port, listening, until


class Mosquitto:
    """Anyone may use `port`. `more` is added to the config, for a second listener."""

    def __init__(self, program, folder, more=""):
        self.port = free_port()
        self._program = program
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._config = self._folder / "mosquitto.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\n"
            f"persistence true\npersistence_location {self._folder}/\nmax_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{more}\n"
        )
        self._subscribers = []
        self.start()

    def start(self):
        self.process = subprocess.Popen([self._program("mosquitto"), "-c", self._config])
        until(lambda: listening(self.port))

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def subscribe(self, topic="#"):
        """With a session that the broker keeps, as a fleet's collector has."""
        name = uuid.uuid4().hex[:20]
        arguments = [self._program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(self.port)]
        arguments += ["-c", "-i", name, "-q", "1", "-t", topic, "-F", "%t\t%p"]
        subscriber = Subscriber(self._folder / name, arguments)
        self._subscribers.append(subscriber)
        return subscriber

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in (self.process, *(s.process for s in self._subscribers)):
            process.kill()
            process.wait()


class Subscriber:
    def __init__(self, path, arguments):
        self._path = path
        with path.open("w") as output:
            # The broker answers this subscription at once, which shows that both are in force.
            # One that retains nothing tells its uptime, every sys_interval.
            topics = ["-t", "$SYS/broker/version", "-t", "$SYS/broker/uptime"]
            self.process = subprocess.Popen([*arguments, *topics], stdout=output)
        until(path.read_text)

    def messages(self, kind):
        """(topic, payload) of each message of a kind: status, alarms or trends."""
        whole = self._path.read_bytes().split(b"\n")[:-1]
        pairs = (line.decode().split("\t") for line in whole)
        return [(t, json.loads(payload)) for t, payload in pairs if f"/{kind}/" in f"{t}/"]

    def payloads(self, kind):
        return [payload for _, payload in self.messages(kind)]

    def distinct(self, kind):
        """With repeats dropped by their id."""
        return list({payload["id"]: payload for payload in self.payloads(kind)}.values())
