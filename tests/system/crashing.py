"""Killing a monitor at random moments while its feed grows."""

import contextlib
import random
import time

import running


@contextlib.contextmanager
def started(arguments, folder):
    """A monitor that has written its opening checkpoint, and so hears signals."""
    before = running.checkpoints(folder / "state")[-1:]
    with running.monitor(*arguments, folder=folder) as process:
        running.wait_for(lambda: running.checkpoints(folder / "state")[-1:] != before)
        yield process


def kill_repeatedly(arguments, folder, parts, send):
    """Start the monitor once per part; kill it at a random moment after that part is sent."""
    rng, log = random.Random(0), folder / "log"
    for part in parts:
        with started(arguments, folder) as process:
            send(part)
            time.sleep(rng.uniform(0, 0.8))
            assert process.poll() is None, log.read_text()
