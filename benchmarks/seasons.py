"""Simulated feeds with a daily and a weekly rhythm, and incidents to put in them."""

import numba
import numpy as np
from scipy import signal

MINUTE, HOUR, DAY, WEEK = 60.0, 3600.0, 86_400.0, 604_800.0
MONDAY = 1_704_067_200.0  # 2024-01-01
WEIGHTS = {"Poisson": 0.0, "exciting": 0.5, "inhibited": -0.7}


def rhythm(name):
    """The rate in each minute of the week from Monday, over its mean."""
    minutes = np.arange(7 * 1440)
    hour, weekday = minutes % 1440 / 60, minutes // 1440
    shape = {
        "flat": np.ones(len(minutes)),
        "waves": (1 + 0.8 * np.sin(2 * np.pi * (hour - 9) / 24)) * np.where(weekday < 5, 1, 0.6),
        "empty nights": 1.0 * ((hour >= 7) & (hour < 22)),
        "shop": (hour >= 8) * (hour < 19) * (weekday != 5) * (1.5 - abs(hour - 13) / 6),
    }[name]
    return shape / shape.mean()


@numba.njit(cache=True)
def _thin(rng, baselines, weight, decay, first, out):
    """A day of a Hawkes process whose baseline steps each minute, by thinning."""
    n, effect = 0, 0.0
    for minute in range(first, first + 1440):
        t, baseline = 0.0, baselines[minute % len(baselines)]
        while True:
            bound = baseline + max(effect, 0.0)
            wait = rng.exponential(1 / bound) if bound > 0 else np.inf
            effect *= np.exp(-decay * min(wait, 60 - t)) if effect else 0.0
            t += wait
            if t >= 60:
                break
            if not weight or rng.random() * bound < baseline + effect:
                out[n], n, effect = 60 * minute + t, n + 1, effect + weight * decay
    return n


def days(rate, n_days, seed, shape="waves", kind="Poisson", growth=0.0):
    """Each day's Unix times. Effects last about one mean gap, and `growth` is a day's."""
    rng, weight = np.random.default_rng(seed), WEIGHTS[kind]
    for day in range(n_days):
        baselines = rate * (1 - weight) * (1 + growth) ** day * rhythm(shape)
        out = np.empty(int(1000 + 2 * DAY * baselines.max() / (1 - max(weight, 0))))
        yield MONDAY + out[: _thin(rng, baselines, weight, rate, 1440 * day, out)]


def feed(*arguments, **options):
    return np.concatenate(list(days(*arguments, **options)))


def scaled(times, start, end, factor, seed=0):
    """The feed with its rate times `factor` between two times."""
    rng = np.random.default_rng([seed, 1])
    inside = (times >= start) & (times < end)
    if factor <= 1:
        return times[~inside | (rng.random(len(times)) < factor)]
    knots = times[inside][::20]
    places = rng.uniform(0, len(knots) - 1, rng.poisson((factor - 1) * inside.sum()))
    return np.sort(np.append(times, np.interp(places, np.arange(len(knots)), knots)))


def flooded(times, start, end, rate, seed=0):
    """The feed with a steady stream on top of it between two times."""
    rng = np.random.default_rng(seed)
    return np.sort(np.append(times, rng.uniform(start, end, rng.poisson(rate * (end - start)))))


def with_retries(times, start, end, delay=1.0):
    """The same counts, with every other event between two times `delay` after the one before."""
    rows = np.flatnonzero((times >= start) & (times < end))[1::2]
    moved = times.copy()
    moved[rows] = times[rows - 1] + delay * np.random.default_rng(0).uniform(0.5, 1, len(rows))
    return np.sort(moved)


def batched(times, period):
    """The events of each `period`, delivered within its first second."""
    return times // period * period + times % period / period


def modulated(times, sigma, seconds, seed=0):
    """The feed thinned by a log-normal factor that wanders over `seconds`, to 1/20 at its median."""
    rng, step = np.random.default_rng([seed, 2]), seconds / 5
    places, keep = ((times - times[0]) // step).astype(int), np.exp(-1 / 5)
    noise = rng.normal(0, sigma * np.sqrt(1 - keep**2), places[-1] + 1)
    factors = np.exp(signal.lfilter([1], [1, -keep], noise))
    return times[rng.random(len(times)) < factors[places] / 20]


def switched(times, seconds, seed=0):
    """The feed switched on and off, each for a random time of so many `seconds` on average."""
    lengths = np.random.default_rng([seed, 3]).exponential(
        seconds, int(2 * np.ptp(times) / seconds)
    )
    return times[(times[0] + lengths.cumsum()).searchsorted(times) % 2 == 0]
