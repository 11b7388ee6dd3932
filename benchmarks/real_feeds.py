"""`FeedMonitor` on public feeds, beside other detectors. TICK_INHIB_DATA names their folder.

python benchmarks/real_feeds.py [protocol] [rivals] [carriers] [others] [left_out] [figure]
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import feed_protocol
import numpy as np
import pandas as pd
import seasons
from feed_protocol import DAY, FEEDS, HOUR, load, score, seconds
from river.drift import ADWIN

from tick_inhib.cli.demo import departures
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor

CARRIERS = ("UA", "B6", "EV", "DL", "AA")  # the five largest


def muted(times):
    """The alarms that come over an hour after the last one that was kept."""
    kept = []
    for time in times:
        if not kept or time > kept[-1] + HOUR:
            kept.append(time)
    return kept


def feed_monitor(times):
    return [alarm.time for alarm in FeedMonitor().update_many(times)]


def drift_monitor(times):
    with warnings.catch_warnings(action="ignore"):
        return muted(alarm.time for alarm in DriftMonitor(on_drift="refit").update_many(times))


def adwin(times):
    """river's ADWIN, with its defaults, on the counts of each five minutes."""
    detector, alarms = ADWIN(), []
    for k, count in enumerate(np.bincount(((times - times[0]) // 300).astype(int)).tolist()):
        detector.update(count)
        if detector.drift_detected:
            alarms.append(times[0] + 300 * (k + 1))
    return muted(alarms)


def show(name, detector, feeds):
    print(f"| {name}", *score(detector, feeds).values(), "", sep=" | ", flush=True)


def protocol(folder):
    print("| | False a week | Labelled | Outage | Surge | Halved | Retries | Chance |")
    feeds = [load(name, folder) for name in FEEDS]
    show("FeedMonitor", feed_monitor, feeds)
    for name, feed in zip(FEEDS, feeds, strict=True):
        show(f"on {name}", feed_monitor, [feed])


def rivals(folder):
    feeds = [load(name, folder) for name in FEEDS]
    for detector in (feed_protocol.seasonal_z_score, adwin, drift_monitor):
        show(detector.__name__, detector, feeds)


def flights(folder):
    table = pd.read_csv(folder / "feeds" / "flights.csv.gz")
    return table.assign(time=seconds(table["time"]))


def vanishing_carriers(folder, n_days=20):
    """Seconds until a large carrier that vanishes between 7:00 and 17:00 is reported."""
    table, rng, delays = flights(folder), np.random.default_rng(0), []
    for carrier in CARRIERS:
        for day in rng.choice(np.arange(15, 360), n_days, replace=False):
            end = (table["time"][0] // DAY + day) * DAY + rng.uniform(7, 17) * HOUR
            kept = table[table["time"] < end + np.where(table["carrier"] == carrier, 0, DAY)]
            alarms = KeyedMonitor(FeedMonitor()).update_many(kept["carrier"], kept["time"])
            own = [
                alarm.time - end for alarm in alarms if alarm.key == carrier and alarm.time > end
            ]
            delays.append(min(own, default=np.inf))
    return delays


def carriers(folder):
    delays = np.reshape(vanishing_carriers(folder), (len(CARRIERS), -1)) / HOUR
    for carrier, own in zip(CARRIERS, delays, strict=True):
        print(
            f"{carrier}: median {np.median(own):.1f} h, within 3 h {np.mean(own <= 3):.0%}, longest {own.max():.1f} h"
        )


def others(folder):
    """Sparser feeds: parts of the flights, and shops that are shut at night and on Saturdays."""
    table, labelled = flights(folder), load("flights", folder)[1]
    for column, names in (("origin", ("EWR", "JFK", "LGA")), ("carrier", CARRIERS)):
        feeds = [(table["time"][table[column] == name].to_numpy(), labelled) for name in names]
        for detector in (feed_monitor, feed_protocol.seasonal_z_score):
            show(f"Flights of each {column}, {detector.__name__}", detector, feeds)
    shops = [(seasons.feed(70 / DAY, 365, seed, "shop", "exciting"), []) for seed in range(4)]
    for detector in (feed_monitor, feed_protocol.seasonal_z_score):
        show(f"Simulated shops, {detector.__name__}", detector, shops)


def left_out(folder):
    """Feeds that played no part in choosing the method."""
    table, labelled = flights(folder), load("flights", folder)[1]
    parts = [table["carrier"] == name for name in ("MQ", "US", "9E", "WN")]
    feeds = [(table["time"][part].to_numpy(), labelled) for part in parts]
    for detector in (feed_monitor, feed_protocol.seasonal_z_score):
        show(f"Four smaller carriers, {detector.__name__}", detector, feeds)


def figure(_):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        departures().rename("time").to_csv(file.name, index=False)
        plot = Path(__file__).parents[1] / "docs" / "figures" / "departures.png"
        options = ["--timezone", "America/New_York", "--plot", plot]
        subprocess.run(
            [sys.executable, "-m", "tick_inhib", "monitor", file.name, *options], check=True
        )


if __name__ == "__main__":
    for study in sys.argv[1:] or ("protocol", "rivals", "carriers", "others", "left_out"):
        globals()[study](Path(os.environ["TICK_INHIB_DATA"]))
