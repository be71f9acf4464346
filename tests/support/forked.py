"""Starts the command as a fork of a process that has its modules loaded, which is far quicker."""

import multiprocessing
import os
import sys
import threading

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class Forked:
    """As much of `subprocess.Popen` as the kills need."""

    def __init__(self, line, stderr):
        self._process = CONTEXT.Process(target=_main, args=(list(map(str, line)), stderr.name))
        self._process.start()
        self._asking = threading.Lock()  # its exit status can be read only once
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        with self._asking:
            return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()


def _main(line, messages):
    from edge.cli import main

    os.dup2(os.open(messages, os.O_WRONLY | os.O_APPEND), 2)
    sys.argv = line
    main()
