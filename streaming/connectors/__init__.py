"""Sources that rows are read from, their decoding, and sinks that alarms are written to."""
