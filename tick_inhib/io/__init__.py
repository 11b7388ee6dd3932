"""Reading events from files."""

from tick_inhib.io.reader import read_events

__all__ = ["read_events"]
