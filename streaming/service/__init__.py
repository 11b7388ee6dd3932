"""The unattended monitor: its configuration, main loop, checkpoints and metrics."""
