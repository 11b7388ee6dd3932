"""Imports tick, and mends what that does. Each package in tick's interfaces imports this first."""

import contextlib
import platform
import signal

try:
    import tick.hawkes  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "tick":
        raise
    raise ModuleNotFoundError(
        "the classes in tick's interfaces need tick, which is not installed. It comes with "
        "tick-inhib wherever it has a wheel: on macOS, and on Linux and Windows for x86-64, up to "
        f"Python 3.14. This is {platform.system()} on {platform.machine()}, with Python "
        f"{platform.python_version()}. SignedHawkes, AutoHawkes, tick_inhib.streaming and the "
        "tick-inhib command work without it.",
        name="tick",
    ) from None

# tick has made Ctrl-C end the process at once, unsaved work and all. Python still knows its own
# handler, unless it is embedded, and the main thread can put that back.
with contextlib.suppress(TypeError, ValueError):
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
