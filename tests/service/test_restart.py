"""Which settings may differ between stored monitors and those of a new run."""

import pytest
from paths import FIXTURES
from running import MODEL

from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.spark import changed_setting


def scaled(factor):
    return MODEL.replace(baseline=MODEL.baseline * factor)


@pytest.mark.parametrize(
    ("before", "now", "name"),
    [
        (DriftMonitor(MODEL), DriftMonitor(scaled(1 + 1e-9)), None),
        (DriftMonitor(MODEL), DriftMonitor(scaled(1.001)), "model"),
        (DriftMonitor(MODEL), DriftMonitor(), "model"),
        (DriftMonitor(MODEL), DriftMonitor(MODEL, 500), "false_alarm_interval"),
        (DriftMonitor(nodes=["a", "b"]), DriftMonitor(nodes=("a", "b")), None),
        (DriftMonitor(nodes=["a", "b"]), DriftMonitor(nodes=["b", "a"]), "nodes"),
        (DriftMonitor(clock_step=1), DriftMonitor(), None),
        (DriftMonitor(), DriftMonitor(clock_step=1), "clock_step"),
        (FeedMonitor(), FeedMonitor("30d", closings=True), None),
        (FeedMonitor(), FeedMonitor(timezone="Europe/Paris"), "timezone"),
        (FeedMonitor(), FeedMonitor(lateness=5), "lateness"),
    ],
)
def test_only_what_the_state_depends_on_is_binding(before, now, name):
    stored = KeyedMonitor.from_dict(KeyedMonitor(before).to_dict()).monitor
    assert changed_setting(stored, now) == name


def test_state_of_version_1_agrees_with_the_call_that_made_it():
    stored = KeyedMonitor.load(FIXTURES / "keyed_v1.json").monitor
    again = DriftMonitor(stored.process, stored.false_alarm_interval, lateness=stored.lateness)
    assert (stored.clock_step, again.clock_step) == (0, None)
    assert changed_setting(stored, again) is None
