"""`KeyedMonitor`: its `table` of keys, their `clocks`, `admission`, `batching` and `storage`."""

from tick_inhib.streaming.keyed.monitor import KeyedMonitor as KeyedMonitor  # pickles name it here
