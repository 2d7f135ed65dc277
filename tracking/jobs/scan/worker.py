"""A worker process, which answers calls that come through a pipe.

Unlike the workers of multiprocessing, it never imports the user's script, and it ends as soon as
its standard input closes, which happens even when its parent is killed outright.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection, Pipe
from typing import Any

# How long a worker may take to remove its scratch files.
_GRACE_SECONDS = 2.0


class Worker:
    """The parent's end. `ask` raises EOFError or OSError once the process is gone."""

    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        bytecode = ["-B"] if sys.dont_write_bytecode else []
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the parent.
            self._process = subprocess.Popen(
                [sys.executable, *bytecode, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                # Its death is no news: the parent takes over its points.
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )

    def ask(self, call: Any, argument: Any) -> Any:
        self._pipe.send((call, argument))
        return self._pipe.recv()

    def dismiss(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def wait(self) -> None:
        try:
            self._process.wait(2 * _GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _serve(pipe: Connection) -> None:
    # A job in the background of a shell inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The parent learns of this worker's death from the pipe, so no child may hold it open.
    os.set_inheritable(pipe.fileno(), False)
    try:
        threading.Thread(target=_end_with_the_parent, daemon=True).start()
        while True:
            call, argument = pipe.recv()
            pipe.send(call(argument))
    finally:
        _end_with_children()


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_GRACE_SECONDS)
    _end_with_children()


def _end_with_children() -> None:
    """The group is this worker's own, and holds any MAD-X that it has started."""
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
