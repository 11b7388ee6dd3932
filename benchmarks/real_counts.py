"""`FeedMonitor` on public counts. TICK_INHIB_DATA names their folder.

python benchmarks/real_counts.py [protocol] [left_out] [outages] [outlook] [nab] [pedestrians]
"""

import json
import os
import sys
import warnings
from pathlib import Path

import count_protocol
import feed_protocol
import numpy as np
import pandas as pd
from count_protocol import DAY, from_table
from feed_protocol import seconds

from tick_inhib import DataWarning
from tick_inhib.streaming import FeedMonitor

NAB_FILES = ("taxi", "tweets_goog", "tweets_ibm", "tweets_ko", "load_balancer")


def feed_monitor(times, counts, false_alarm_every):
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # of the stray row
        alarms = FeedMonitor(false_alarm_every).update_many(times, counts=counts)
    return [(alarm.time, alarm.observed, alarm.expected) for alarm in alarms]


def protocol(folder):
    feeds = count_protocol.feeds(folder)
    for detector in (feed_monitor, count_protocol.two_rules):
        print(detector.__name__, count_protocol.gross_incidents(detector, feeds))
        print("Labelled, and others a week:", count_protocol.labelled_incidents(detector, feeds))


def left_out(folder):
    """The gross incidents again, on counts that played no part in choosing those rules."""
    names = "tweets_ibm", "tweets_ko", "load_balancer"
    feeds = [from_table(pd.read_csv(folder / "feeds" / f"{name}.csv")) for name in names]
    for name, width in (("feeds/flights.csv.gz", 6 * 3600), ("san_jacinto.csv.gz", 3600)):
        bins = (seconds(pd.read_csv(folder / name)["time"]) // width).astype(int)
        counts = np.bincount(bins - bins.min()).astype(float)
        feeds.append(count_protocol.Feed(width * (bins.min() + np.arange(len(counts))), counts, []))
    print(count_protocol.gross_incidents(feed_monitor, feeds))


def outage_delays(folder):
    """Seconds until each labelled outage of the two ingress feeds has an alarm for a fall."""
    delays = []
    for times, counts, labelled in count_protocol.feeds(folder)[1:3]:
        falls = [t for t, seen, due in feed_monitor(times, counts, "7d") if seen < due]
        outages = [start for start, end in labelled if end - start > 3600]
        delays += [min((t - s for t in falls if t >= s - 300), default=np.inf) for s in outages]
    return delays


def outages(folder):
    print("Seconds from the labelled start:", np.round(outage_delays(folder)))


def outlook(folder, n_trials=40):
    """How often a change is reported by the time that was promised just before it began."""
    for factor in (0, 0.5):
        ratios, rng = [], np.random.default_rng(0)
        for times, counts, _ in count_protocol.feeds(folder):
            width = np.median(np.diff(times))
            for row in rng.integers(2 * DAY // width, len(times) - DAY // width, n_trials):
                monitor = FeedMonitor()
                monitor.update_many(times[:row], counts=counts[:row])
                if (promised := monitor.time_to_notice(factor)) < DAY / 2:
                    rest = slice(row, row + int(DAY // width))
                    alarms = monitor.update_many(times[rest], counts=counts[rest] * factor // 1)
                    falls = [a.time for a in alarms if a.observed < a.expected]
                    ratios.append((min(falls, default=np.inf) + width - times[row]) / promised)
        shares = [f"{np.mean(np.array(ratios) <= most + 1e-6):.2f}" for most in (1, 2)]
        print(f"Rate times {factor}: of {len(ratios)}, in time and in twice the time:", *shares)


def nab_score(folder, false_alarm_every="7d"):
    labels, results = json.loads((folder / "feeds" / "incidents.json").read_text()), []
    for name in NAB_FILES:
        table = pd.read_csv(folder / "feeds" / f"{name}.csv")
        times, windows = seconds(table["time"]), [tuple(seconds(w)) for w in labels[name]]
        opened = [t for t, *_ in feed_monitor(times, table["count"], false_alarm_every)]
        results.append((opened, windows, times[min(len(times) * 15 // 100, 750)]))
    return feed_protocol.nab_score(results)


def nab(folder):
    print({every: nab_score(folder, every) for every in ("3d", "5d", "7d", "10d", "14d")})


def pedestrians(folder):
    times, counts, _ = from_table(pd.read_csv(folder / "counts" / "pedestrians.csv"))
    days = pd.to_datetime([t for t, *_ in feed_monitor(times, counts, "7d")], unit="s")
    days = days[days >= "2020-11-01"]
    print(
        f"{len(days)} alarms, of which {days.day_of_week.isin([4, 6]).sum()} on Fridays and Sundays"
    )


if __name__ == "__main__":
    studies = "protocol", "left_out", "outages", "outlook", "nab", "pedestrians"
    for study in sys.argv[1:] or studies:
        globals()[study](Path(os.environ["TICK_INHIB_DATA"]))
