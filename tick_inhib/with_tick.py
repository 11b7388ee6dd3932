"""Imports tick, and mends what that does. Each package in tick's interfaces imports this first."""

import contextlib
import signal

# tick.plot cannot be imported before tick.hawkes, whose import a script may have replaced by ours.
import tick.hawkes  # noqa: F401

# tick has made Ctrl-C end the process at once, unsaved work and all. Python still knows its own
# handler, unless it is embedded, and the main thread can put that back.
with contextlib.suppress(TypeError, ValueError):
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
