"""`FeedMonitor` on simulated seasonal feeds: false alarms, delays, wording and cost.

Run it with the names of some studies, or with none for all. `false_alarms` takes the longest by far.
"""

import gc
import sys
import time
import tracemalloc
from itertools import product

import numpy as np
import seasons
from joblib import Parallel, delayed
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor

UNSCORED_DAYS = 14


def openings(rate, n_days, n_feeds, kind, whole_seconds, settings):
    """For each setting, the openings on steady feeds: in the first two weeks, and after."""
    counts = np.zeros((len(settings), 2), int)
    for seed in range(n_feeds):
        monitors = [FeedMonitor(setting) for setting in settings]
        for day, times in enumerate(seasons.days(rate, n_days, seed, "waves", kind)):
            stamps = np.floor(times) if whole_seconds else times
            for row, monitor in zip(counts, monitors, strict=True):
                row[int(day >= UNSCORED_DAYS)] += len(monitor.update_many(stamps))
    return counts


def false_alarms():
    print("False openings over those asked for, after two weeks (in the first two weeks)")
    print("| Events a second | Kind | Stamps | Weeks | Asked for a day | Asked for a week |")
    sizes = (0.002, 98, 16), (0.05, 98, 16), (1, 98, 8), (10, 154, 1)
    cases = [(*size, *rest) for size, *rest in product(sizes, seasons.WEIGHTS, (False, True))]
    results = Parallel(-1, return_as="generator")(
        delayed(openings)(*c, ("1d", "7d")) for c in cases
    )
    for (rate, n_days, n_feeds, kind, whole), counts in zip(cases, results, strict=True):
        days = n_feeds * np.array([UNSCORED_DAYS, n_days - UNSCORED_DAYS])
        cells = [f"{late:.2f} ({early:.2f})" for early, late in counts / days * [[1], [7]]]
        stamps = "whole seconds" if whole else "exact"
        print("", rate, kind, stamps, days[1] // 7, *cells, "", sep=" | ", flush=True)


def rough():
    """Feeds that are far from Poisson, and have no incident."""
    print("| Feed | Openings in the first two weeks | Then, a week |")
    for name, change in {
        "Level wanders over 3 h": lambda t, seed: seasons.modulated(t, 1.0, 3 * HOUR, seed),
        "Level wanders over a day": lambda t, seed: seasons.modulated(t, 0.3, DAY, seed),
        "On and off for hours": lambda t, seed: seasons.switched(t[::10], HOUR, seed),
        "Hourly batches": lambda t, seed: seasons.batched(t[::10], HOUR),
    }.items():
        counts = np.zeros(2)
        for seed in range(8):
            alarms = FeedMonitor().update_many(change(seasons.feed(1, 70, seed), seed))
            counts += np.histogram([(a.time - MONDAY) / DAY for a in alarms], [0, 14, 70])[0]
        print(f"| {name} | {counts[0] / 8:.1f} | {counts[1] / 64:.2f} |")


def no_cycle(rate=0.1):
    """Beside a `DriftMonitor` that is told the true model, at the same rate of false alarms."""
    exact = DriftMonitor(SignedHawkes([rate], [[0.0]], 1.0), false_alarm_interval=rate * 7 * DAY)
    for factor in (0.5, 0.8, 2):
        found = []
        for seed in range(40):
            times, start = seasons.feed(rate, 22, seed, "flat"), MONDAY + (20 + seed / 40) * DAY
            times = seasons.scaled(times, start, start + DAY, factor, seed)
            runs = (
                within(m.update_many(times), start, np.inf) for m in (FeedMonitor(), exact.clone())
            )
            found.append([min((a.time - start for a in alarms), default=np.inf) for alarms in runs])
        print(f"Rate times {factor}: median minutes", (np.median(found, axis=0) / MINUTE).round())


def within(alarms, start, end):
    return [alarm for alarm in alarms if start <= alarm.time <= end]


def drop_with_empty_nights(seed, n_days=15):
    """Seconds until a drop to a quarter is reported, at one event a minute by day."""
    times = seasons.feed(15 / 24 / 60, n_days + 1, seed, "empty nights")
    start = MONDAY + n_days * DAY + np.random.default_rng(seed).uniform(7, 19) * HOUR
    alarms = FeedMonitor().update_many(seasons.scaled(times, start, np.inf, 0.25, seed))
    return min((a.time - start for a in within(alarms, start, np.inf)), default=np.inf)


def stall_after_a_gap(seed, hours=30):
    """Seconds until a stall is reported, at one event a second with a two-hour gap before."""
    rng, times = np.random.default_rng(seed), seasons.feed(1, hours // 24 + 1, seed, "flat")
    gap = MONDAY + rng.uniform(0.5, hours - 3) * HOUR
    times = seasons.scaled(times[times < MONDAY + hours * HOUR], gap, gap + 2 * HOUR, 0)
    monitor = FeedMonitor.from_reference(times)
    return min((a.time - times[-1] for a in monitor.advance(times[-1] + HOUR)), default=np.inf)


def delays():
    for name, study, sizes, most in (
        ("Drop to a quarter, days of history", drop_with_empty_nights, (3, 8, 15, 30), 2 * HOUR),
        ("Stall after a gap, hours of history", stall_after_a_gap, (6, 30, 100), MINUTE),
    ):
        for size in sizes:
            found = np.array([study(seed, size) for seed in range(100)])
            in_time = f"{np.sum(found <= most)} of 100 within {most:.0f} s"
            print(f"{name} {size}: median {np.median(found):.0f} s, {in_time}")


CHANGES = {"outage": (0, "stall"), "quarter": (0.25, "rate fell"), "half": (0.5, "rate fell")}
CHANGES |= {"double": (2, "rate rose"), "triple": (3, "rate rose"), "flood": (None, "rate rose")}
CHANGES |= {"retries": (None, "bunched")}


def one_incident(change, seed, rate, kind="Poisson", hours=4):
    """The alarms from the start of one incident, on the 16th day or so, until two hours after."""
    rng, times = np.random.default_rng(seed), seasons.feed(rate, 23, seed, "waves", kind)
    start = MONDAY + rng.integers(15, 21) * DAY + rng.uniform(8, 18) * HOUR
    end, (factor, _) = start + hours * HOUR, CHANGES[change]
    if change == "flood":
        times = seasons.flooded(times, start, end, 2 * rate, seed)
    elif change == "retries":
        times = seasons.with_retries(times, start, end, 0.02 / rate)
    else:
        times = seasons.scaled(times, start, end, factor, seed)
    return within(FeedMonitor().update_many(times), start, end + 2 * HOUR)


def wording():
    print("| Change | Incidents | Caught | One opening | Worded rightly |")
    for change, (_, words) in CHANGES.items():
        runs = [
            one_incident(change, seed, rate, kind, hours)
            for seed, (rate, kind, hours, _) in enumerate(
                product((0.02, 0.3), seasons.WEIGHTS, (2, 12), range(10))
            )
        ]
        caught = [alarms for alarms in runs if alarms]
        once = np.mean([len(alarms) == 1 for alarms in caught])
        right = np.mean([words in alarms[0].message for alarms in caught])
        print(
            f"| {change} | {len(runs)} | {len(caught) / len(runs):.2f} | {once:.2f} | {right:.2f} |"
        )


def bytes_a_key(n_keys=200):
    """The memory of a one-node key that has run for ten days at its most sensitive."""
    times = seasons.feed(0.002, 10, 0)
    keys, keyed = np.tile(np.arange(n_keys), len(times)), KeyedMonitor(FeedMonitor("1h"))
    times = np.repeat(times, n_keys)
    KeyedMonitor(FeedMonitor("1h")).update_many(keys[::n_keys], times[::n_keys])  # loads the code
    tracemalloc.start()
    keyed.update_many(keys, times)
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / n_keys


def cost():
    def nanoseconds(monitor, times):
        began = time.process_time()
        monitor.update_many(times)
        return (time.process_time() - began) / len(times) * 1e9

    print(
        "| Events a second | Events | FeedMonitor, ns an event | DriftMonitor, exact | Calibrated |"
    )
    for rate, n_days in ((0.0008, 1000), (0.002, 1000), (0.01, 365), (1, 20), (50, 1)):
        times = seasons.feed(rate, n_days, 0, "flat", "exciting")
        reference = DriftMonitor.from_reference([times[:2000]])
        exact = DriftMonitor(SignedHawkes([rate / 2], [[0.5]], rate))
        monitors = FeedMonitor(), exact, reference
        turns = [[nanoseconds(monitor.clone(), times) for monitor in monitors] for _ in range(7)]
        costs = np.min(turns, axis=0).round().astype(int)
        print("", rate, f"{len(times):,}", *costs, "", sep=" | ")
    print(f"A one-node key takes {bytes_a_key() / 1000:.1f} KB.")


if __name__ == "__main__":
    for study in sys.argv[1:] or ("delays", "wording", "rough", "no_cycle", "cost", "false_alarms"):
        globals()[study]()
