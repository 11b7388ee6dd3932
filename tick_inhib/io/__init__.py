"""Reading events from files and tables. The live sources share its parsing of times and columns."""

from tick_inhib.core.data.ties import SpreadRealization
from tick_inhib.io.reader import Events, read_events

__all__ = ["Events", "SpreadRealization", "read_events"]
