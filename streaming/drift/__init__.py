"""Change detection on one feed: the statistic, its calibration, and the way of events to it."""
