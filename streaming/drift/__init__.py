"""`DriftMonitor`, which tests a feed against a model: the statistic and its calibration."""
