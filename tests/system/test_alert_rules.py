"""The example's rules, as Prometheus evaluates them. It needs promtool."""

import json
import re
import subprocess

import pytest
from paths import ROOT

RULES = ROOT / "examples" / "alerts.yml"
#: A sample a minute for 100 minutes, from a process that started long before.
HEALTHY = {
    "up": "1x100",
    "process_start_time_seconds": "-9000x100",
    "tick_inhib_source_up": "1x100",
    "tick_inhib_events_total": "0+600x100",
    "tick_inhib_gaps_total": "2x100",
    "tick_inhib_open_incidents": "0x100",
    "tick_inhib_waiting_alarms": "0x100",
    "tick_inhib_undelivered_alarms_total": "4x100",
    "tick_inhib_alarms_total rate": "7x100",
    "tick_inhib_alarms_total stall": "3x100",
    "tick_inhib_rejects_total late": "0+1x100",
}


def restarted(name=None, count=0):
    """Down from minute 60 to 79. The next scrape finds `count` in the counter `name`."""
    counters = [series for series in HEALTHY if "_total" in series and "events" not in series]
    return {
        **{series: f"1x59 stale _x18 {count * (series == name)}x20" for series in counters},
        "up": "1x59 0x19 1x20",
        "process_start_time_seconds": "-9000x59 stale _x18 4790x20",
    }


#: What differs from a healthy monitor, and the alerts that fire at some minutes.
CASES = [
    ({}, {3: None, 90: None}),
    ({"tick_inhib_alarms_total rate": "7x79 8x20"}, {79: None, 81: "FeedChanged", 90: None}),
    ({"tick_inhib_alarms_total stall": "3x79 4x20"}, {81: "FeedStalled", 90: None}),
    ({"tick_inhib_gaps_total": "2x79 3x20"}, {81: "SourceHadGap", 90: None}),
    ({"tick_inhib_open_incidents": "0x9 1x90"}, {65: None, 75: "IncidentOpen"}),
    ({"tick_inhib_source_up": "1x49 0 1x28 0x9 1x9"}, {50: None, 83: "SourceDown", 95: None}),
    ({"tick_inhib_rejects_total late": "0+10x100"}, {5: None, 30: "RowsRejected"}),
    ({"tick_inhib_waiting_alarms": "0x9 3 0x39 2x49"}, {10: None, 54: None, 57: "AlarmsWaiting"}),
    ({"tick_inhib_undelivered_alarms_total": "4x79 5x20"}, {81: "AlarmsUndelivered", 90: None}),
    (restarted("tick_inhib_undelivered_alarms_total", 1), {82: "AlarmsUndelivered", 90: None}),
    (restarted(), {70: "MonitorDown", 82: None}),
    (restarted("tick_inhib_alarms_total rate", 1), {82: "FeedChanged", 90: None}),
    (restarted("tick_inhib_alarms_total stall", 1), {82: "FeedStalled", 90: None}),
    (restarted("tick_inhib_gaps_total", 1), {82: "SourceHadGap", 90: None}),
]


def selector(series):
    name, _, kind = series.partition(" ")
    return f'{name}{{job="tick-inhib", instance="a", kind="{kind}"}}'.replace(', kind=""', "")


@pytest.mark.parametrize(("changes", "firing"), CASES)
def test_each_rule_fires_when_it_should_and_no_other_does(tmp_path, changes, firing):
    series = [{"series": selector(s), "values": v} for s, v in (HEALTHY | changes).items()]
    checks = [
        {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1}] if name else [],
        }
        for minute, name in firing.items()
    ]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    command = ["promtool", "test", "rules", tmp_path / "test.yml"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_rule_has_a_case():
    tested = {name for _, firing in CASES for name in firing.values() if name}
    assert tested == set(re.findall(r"alert: (\w+)", RULES.read_text()))
