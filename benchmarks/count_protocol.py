"""How a monitor is scored on real counts: on incidents that nobody could miss, and on labelled ones.

A detector is a function of (bin starts, counts, false_alarm_every) that gives a (time, observed,
expected) for each alarm.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

HOUR, DAY = 3600.0, 86400.0
RATES = ("api", "ingress_1", "ingress_4", "queries_1")  # their values are per second
CONDITIONS = (
    "plain",
    "young",
    "after another",
    "inside a mild one",
    "stray row",
    "huge count",
    "long budget",
)


class Feed(NamedTuple):
    times: np.ndarray
    counts: np.ndarray
    labelled: list


def from_table(table, per_second=False):
    """From the columns time, value and, if there is one, label."""
    dates = pd.to_datetime(table.iloc[:, 0], utc=True)
    table = table.assign(seconds=(dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta("1s"))
    table = table.drop_duplicates("seconds").sort_values("seconds")
    times = table["seconds"].to_numpy(float)
    width = np.median(np.diff(times))
    counts = np.rint(table.iloc[:, 1].to_numpy(float) * (width if per_second else 1))
    edges = np.flatnonzero(np.diff(np.r_[0, table.get("Label", 0 * counts), 0])).reshape(-1, 2)
    return Feed(times, counts, [(times[a], times[b - 1] + width) for a, b in edges])


def feeds(folder):
    cloud = [*RATES, "purchases_2", "purchases_3"]
    found = [
        from_table(pd.read_csv(folder / "counts" / f"{name}.csv"), name in RATES) for name in cloud
    ]
    return found + [
        from_table(pd.read_csv(folder / "feeds" / f"{name}.csv"))
        for name in ("taxi", "tweets_goog")
    ]


def _trial(feed, kind, condition, rng):
    """The changed feed up to the end of one gross incident, and its first time; or None if it is not gross there.

    A "collapse" is an hour, or three bins, at 1% of the counts, where the same hours of the last
    week each held 300 events and were never a tenth of their median. A "record" is one bin at
    three times the highest so far.
    """
    times, counts = feed.times, feed.counts.copy()
    width = np.median(np.diff(times))
    day, span = int(DAY // width), max(int(HOUR // width), 3)
    low, high = (
        (2 * day, 6 * day) if condition == "young" else (6 * day, min(len(times) - span, 90 * day))
    )
    first = int(rng.integers(low, high))
    stop = first + (span if kind == "collapse" else 1)
    usual = [
        counts[first - k * day : stop - k * day].sum() for k in range(min(first // day, 7) + 1)
    ]
    if kind == "collapse" and min(usual) < max(300, np.median(usual) / 10):
        return None
    if any(a - 3 * HOUR < times[stop] and times[first] < b + 3 * HOUR for a, b in feed.labelled):
        return None
    record = 3 * counts[:first].max() + 100
    if condition == "after another":
        counts[first - 3 * day - 2 * span : first - 3 * day + 2 * span] //= 10
    elif condition == "inside a mild one":
        mild = slice(first - 4 * span, first)
        counts[mild] = np.rint(counts[mild] * (0.7 if kind == "collapse" else 1.4))
        record = 3 * counts[:first].max() + 100
    elif condition == "huge count" and kind == "collapse":
        counts[int(0.7 * day)] = 2**32 - 1
    counts[first:stop] = counts[first:stop] // 100 if kind == "collapse" else record
    stray = [0.0] * (condition == "stray row")
    return np.r_[stray, times[:stop]], np.r_[np.ones(len(stray)), counts[:stop]], times[first]


def gross_incidents(detector, feeds, n_trials=12):
    """For each condition, the share of collapses and of records that raise an alarm while they last.

    The alarm's own numbers must show the change: at most half of what was expected, or twice.
    """
    shares = {}
    for c, condition in enumerate(CONDITIONS):
        caught = {"collapse": [], "record": []}
        for f, feed in enumerate(feeds):
            rng = np.random.default_rng([c, f])
            for kind in list(caught) * n_trials:
                if trial := _trial(feed, kind, condition, rng):
                    times, counts, start = trial
                    alarms = detector(times, counts, "1y" if condition == "long budget" else "7d")
                    late = [(seen, due) for time, seen, due in alarms if time >= start]
                    caught[kind].append(
                        any(
                            2 * seen <= due if kind == "collapse" else seen >= 2 * due
                            for seen, due in late
                        )
                    )
        shares[condition] = tuple(round(float(np.mean(hits)), 2) for hits in caught.values())
    return shares


def labelled_incidents(detector, feeds):
    """The share of labelled incidents with an alarm, and other alarms a week. The first fifth of a feed, up to two weeks, is not scored."""
    hits, others, weeks = [], 0, 0.0
    for times, counts, labelled in feeds:
        start, grace = (
            min(times[0] + 14 * DAY, times[len(times) // 5]),
            max(np.median(np.diff(times)), 900),
        )
        opened = np.array([time for time, *_ in detector(times, counts, "7d") if time >= start])
        inside = [(opened >= a - grace) & (opened <= b + grace) for a, b in labelled]
        hits += [own.any() for own, (a, _) in zip(inside, labelled, strict=True) if a >= start]
        others += len(opened) - np.any(inside, axis=0).sum() if inside else len(opened)
        weeks += (times[-1] - start) / (7 * DAY)
    return round(float(np.mean(hits)), 2), round(float(others / weeks), 2)


def two_rules(times, counts, false_alarm_every=None):
    """What an operator would add by hand: page below a tenth of the usual hour, and above twice the highest bin."""
    keep = times > times[-1] - 10 * 365 * DAY
    times, counts = times[keep], pd.Series(counts[keep])
    width = np.median(np.diff(times))
    day, span = int(DAY // width), max(int(HOUR // width), 3)
    sums = counts.rolling(span).sum()
    usual = pd.concat([sums.shift(k * day) for k in range(1, 8)], axis=1).median(axis=1)
    highest = counts.shift().rolling(28 * day, min_periods=day).max()
    fell, rose = (sums < usual / 10) & (usual >= 100), counts > 2 * highest + 10
    rows = np.flatnonzero((fell & ~fell.shift(fill_value=False)) | rose)
    return [
        (times[k], sums[k], usual[k]) if fell[k] else (times[k], counts[k], usual[k] / span)
        for k in rows
    ]
