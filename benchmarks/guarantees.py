"""`FeedMonitor`'s guarantees on generated feeds of every form, age, budget and history.

Each check takes a seed. It returns whether the guarantee held, or None if the generated change is
not one that the guarantee covers. The tests run a few seeds, and this file runs many.

python benchmarks/guarantees.py [number of seeds]
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import seasons
from scipy import signal
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib import DataWarning
from tick_inhib.streaming import FeedMonitor

EVENTS = 0.0
WIDTHS = EVENTS, EVENTS, MINUTE, 5 * MINUTE, 20 * MINUTE, HOUR, 6 * HOUR, DAY
BUDGETS = "1d", "7d", "90d", "1y", "100y"


@dataclass
class Feed:
    """Counts in bins from `start`. With a `width` of 0, they are events within minutes."""

    rng: np.random.Generator
    width: float
    start: float
    means: np.ndarray  # without incidents, but with the feed's own wandering
    budget: str
    now: int  # the bin at which the change under test begins

    def __post_init__(self):
        self.counts = self.rng.poisson(self.means).astype(float)
        self.normal = self.counts.copy()

    @property
    def step(self):
        return self.width or MINUTE

    @property
    def span(self):
        """The bins of an hour, or three."""
        return max(self.bins(HOUR), 3)

    def bins(self, seconds):
        return max(int(seconds // self.step), 1)

    def time(self, row):
        return self.start + row * self.step

    def scale(self, first, stop, factor):
        self.counts[first:stop] = self.rng.poisson(factor * self.means[first:stop])

    def give(self, monitor, first, stop):
        starts, counts = self.time(np.arange(first, stop)), self.counts[first:stop]
        if self.width:
            return monitor.update_many(starts, counts=counts)
        times = np.repeat(starts, counts.astype(int))
        times = np.sort(times + np.random.default_rng(first).uniform(0, MINUTE, len(times)))
        return monitor.update_many(times) + monitor.advance(self.time(stop))

    def watched(self):
        """A monitor that has seen the feed until the change."""
        monitor = FeedMonitor(self.budget, closings=True)
        self.give(monitor, 0, self.now)
        return monitor


def generate(seed, ahead=DAY, youngest=1.0, noises=(0.0, 0.05, 0.3), least=0.0):
    """A feed of at least `least` events a second, which goes on for `ahead` after the change."""
    rng = np.random.default_rng(seed)
    width = rng.choice(WIDTHS)
    step = width or MINUTE
    age = (
        youngest * max(DAY, 12 * step * (youngest > 1))
        + DAY * rng.choice([1, 6, 40 if width else 10]) * rng.random()
    )
    now, first = int(np.ceil(age / step)), int(rng.integers(7 * DAY // step))
    n_bins, minutes = now + int(max(ahead, 8 * step) // step), int(step // MINUTE)
    week = seasons.rhythm(rng.choice(["flat", "waves"] + ["empty nights", "shop"] * (not least)))
    shape = week[(first * minutes + np.arange(n_bins * minutes)) % len(week)]
    rate = max(10 ** rng.uniform(-1.5, 4 if width else -0.3), least)
    keep, noise = np.exp(-step / rng.choice([MINUTE, HOUR, DAY])), rng.choice(noises)
    wander = signal.lfilter([1], [1, -keep], rng.normal(0, noise * np.sqrt(1 - keep**2), n_bins))
    means = rate * MINUTE * shape.reshape(n_bins, minutes).sum(axis=1) * np.exp(wander)
    return Feed(rng, width, MONDAY + first * step, means, rng.choice(BUDGETS), now)


def add_history(feed, direction):
    """Up to two earlier incidents, often at the same time of day, and perhaps an open mild one."""
    rng, day = feed.rng, feed.bins(DAY)
    for days_ago in rng.choice([1, 2, 3, 7, 9], rng.integers(3), replace=False):
        first = feed.now - days_ago * day - rng.choice([feed.span // 2, rng.integers(day)])
        if first >= day:
            feed.scale(
                first, min(first + feed.bins(2 * HOUR), feed.now - 1), rng.choice([0, 0.1, 4])
            )
    if rng.random() < 0.4 and feed.now - 4 * feed.span >= day:
        feed.scale(feed.now - 4 * feed.span, feed.now, rng.choice([0.7, 1.4, 1.4**direction]))


def openings(alarms):
    return [a for a in alarms if a.kind in ("rate", "stall")]


def collapse(seed):
    """An hour, or three bins, under a tenth of the least seen at that time is reported as a fall."""
    feed = generate(seed)
    now, stop, day = feed.now, feed.now + feed.span, feed.bins(DAY)
    add_history(feed, -1)
    feed.scale(now, stop, feed.rng.choice([0, 0.01, 0.05]))
    days = range(now - day * -(-feed.span // day), -1, -day)
    seen = min((feed.normal[k : k + feed.span].sum() for k in days), default=0)
    seen *= feed.normal[:day].any()  # a feed that began with a silent day is normally silent
    if seen < max(100, 10 * feed.counts[now:stop].sum()) or (
        feed.step < 15 * MINUTE and not feed.means[now:stop].all()
    ):
        return None
    monitor = feed.watched()
    told = [i for i in monitor.incidents if i.end is None and i.peak < 0.2]
    alarms = openings(feed.give(monitor, now, stop))
    return any(2 * a.observed <= a.expected for a in alarms) or (None if told else False)


def record(seed):
    """A bin or a minute at three times the highest so far is reported at once as a rise."""
    feed = generate(seed)
    if feed.rng.random() < 0.25:  # a feed that was nearly always zero
        feed.counts *= feed.rng.random(len(feed.counts)) < 3 / feed.now
        feed.counts[0], feed.means = 2, 0 * feed.means
    add_history(feed, 1)
    feed.counts[feed.now] = 3 * feed.counts[: feed.now].max() + 100
    if (monitor := feed.watched()).days_seen < 1:  # it counts from the first event
        return None
    return any(
        a.observed >= 2 * a.expected for a in openings(feed.give(monitor, feed.now, feed.now + 1))
    )


def worse(seed):
    """A mild incident that becomes gross alarms again, and nothing closes while it is gross."""
    feed = generate(seed, 9 * DAY, 9, noises=(0.0, 0.02), least=0.5)
    rng, monitor = feed.rng, feed.watched()
    turn = feed.now + rng.integers(feed.span, 1 + max(feed.bins(2 * DAY), feed.span))
    stop = turn + max(feed.bins(DAY), 3)
    feed.scale(feed.now, turn, rng.choice([0.6, 0.8, 1.3]))
    feed.scale(turn, stop, rng.choice([0, 0.01, 12]))
    feed.give(monitor, feed.now, turn)
    if not any(i.end is None and i.kind == "rate" for i in monitor.incidents):
        return None
    soon = feed.give(monitor, turn, turn + feed.span)
    later = feed.give(monitor, turn + feed.span, stop)
    shown = any(
        abs(np.log((a.observed + 1) / (a.expected + 1))) > np.log(2) for a in openings(soon)
    )
    by_id = {i.id: i for i in monitor.incidents}
    ends = [a for a in soon + later if a.kind in ("closed", "accepted")]
    return shown and not any(by_id[a.incident].kind != "interaction" for a in ends)


def numbers(seed):
    """A steep change's alarm has about its ratio, and its closing has its totals and its peak."""
    feed = generate(seed, 9 * DAY, 22, noises=(0.0, 0.02), least=0.5)
    stop, factor = (
        feed.now + 3 * feed.span // (1 + 2 * (feed.width >= DAY)) - 1,
        feed.rng.choice([0.13, 6]),
    )
    feed.scale(feed.now, stop, factor)
    monitor = feed.watched()
    if any(i.end is None for i in monitor.incidents):
        return None
    alarms = feed.give(monitor, feed.now, stop + feed.bins(max(2 * DAY, 6 * feed.step)))
    first = next(iter(openings(alarms)), None)
    last = next(
        (a for a in alarms if first and a.incident == first.incident and a is not first), None
    )
    if last is None:  # a false alarm that follows at once can hold it open
        return None if len(openings(alarms)) > 1 else False
    total = feed.counts[feed.now : stop].sum()
    ratios = np.array([first.observed / first.expected, last.peak]) / factor
    shown = all(ratios < 2) if factor < 1 else all(abs(np.log2(ratios)) < 1)
    return shown and abs(last.observed / total - 1) < 0.5


def outlook(seed):
    """An outage or a halving is reported within twice the promised time, and a minute."""
    feed = generate(seed, 3 * DAY, 2, noises=(0.0, 0.05))
    monitor, factor = feed.watched(), feed.rng.choice([0, 0.5])
    promised = monitor.time_to_notice(factor)
    if promised > DAY or any(i.end is None for i in monitor.incidents):
        return None
    feed.scale(feed.now, len(feed.counts), factor)
    return bool(openings(feed.give(monitor, feed.now, feed.now + feed.bins(2 * promised + MINUTE))))


def wild_count(seed):
    """One absurd count is one alarm, and the forecast a day later is as it is without it."""
    feed = generate(seed, 2 * DAY)
    if not feed.width or feed.now < 14:
        return None
    row, rates, n_wild = feed.rng.integers(13, feed.now), [], 0
    for count in (feed.counts[row], 2.0**32 * 1000):
        feed.counts[row] = count
        monitor = FeedMonitor(feed.budget)
        alarms = feed.give(monitor, 0, row + feed.bins(DAY) + 1)
        n_wild = sum(alarm.observed > 2**32 * 500 for alarm in alarms)
        rates.append(monitor.expected_rate)
    return n_wild == 1 and rates[1] < 2 * rates[0] + feed.means.mean() / feed.step


CHECKS = collapse, record, worse, numbers, outlook, wild_count


def failures(check, seeds):
    """The seeds on which a check fails, and the number that it covers."""
    results = {seed: check(seed) for seed in seeds}
    covered = {seed: held for seed, held in results.items() if held is not None}
    return [seed for seed, held in covered.items() if not held], len(covered)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)  # of stray rows in feeds that are nearly silent
    for check in CHECKS:
        failed, n_covered = failures(check, range(int(sys.argv[1]) if sys.argv[1:] else 3000))
        print(f"{check.__name__}: {len(failed)} of {n_covered} fail {failed[:12]}", flush=True)
