"""Mixed simulators, evaluated from nothing but the values that tick's own objects give."""

import numpy as np
from hypothesis import strategies as st
from scipy.stats import kstest
from tick.base import TimeFunction

from tick_inhib import (
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelSumExp,
    HawkesKernelTimeFunc,
    SimuHawkes,
)

MODES = TimeFunction.InterLinear, TimeFunction.InterConstLeft, TimeFunction.InterConstRight
BORDERS = TimeFunction.Border0, TimeFunction.BorderConstant, TimeFunction.BorderContinue
BORDERS += (TimeFunction.Cyclic,)


def table(times, values, **options):
    return HawkesKernelTimeFunc(TimeFunction((times, values), **options))


def three_signed_nodes(**options):
    """Power laws and time functions of both signs. Each node is clipped for part of the time."""
    law = HawkesKernelPowerLaw
    steps = table([0, 0.4, 1, 1.5], [-3, 0.5, 0, 0], inter_mode=MODES[2], dt=0.1)
    delayed = table([0.2, 1, 3], [0.7, -1, 0.3], dt=0.3)
    kernels = [
        [law(-0.5, 0.2, 1.5, 20), table([0, 0.5, 2], [0, 0.7, -0.6]), law(0.05, 0.1, 2, 10)],
        [law(0.15, 0.3, 1.2, 30), steps, 0],
        [delayed, law(-0.3, 0.1, 1, 5), law(0.1, 0.5, 0.7, 8)],
    ]
    return SimuHawkes(kernels, [2.0, 1.0, 2.5], verbose=False, **options)


def random_function(rng, low, high, border=TimeFunction.Border0):
    """Its points are uneven, and it may start late or end between two of tick's samples."""
    times = np.cumsum(rng.uniform(0.2, 1, rng.integers(2, 6)))
    times -= times[0] * rng.integers(2)
    step = rng.choice([0, rng.uniform(0.05, 0.2)])
    values = rng.uniform(low, high, len(times))
    return TimeFunction((times, values), border, MODES[rng.integers(3)], step, rng.uniform(1, 2))


def random_kernel(rng, kind, size):
    weight, decay = size * rng.uniform(-2, 0.8), rng.uniform(0.5, 5)
    if kind == 0:
        return HawkesKernelExp(weight, decay)
    if kind == 1:
        return HawkesKernelSumExp([weight, -weight / 3], [decay, 4 * decay])
    if kind == 2:
        exponent, support = rng.choice([0, 0.5, 1, 1.01, 1.5, 6]), rng.choice([0.5, 3, 40])
        norm = HawkesKernelPowerLaw(1, 1 / decay, exponent + 1e-6, support).get_norm()
        return HawkesKernelPowerLaw(weight / norm, 1 / decay, exponent, support)
    return HawkesKernelTimeFunc(random_function(rng, -size, size / 4)) if kind == 3 else 0


@st.composite
def simulators(draw):
    """Stable ones of one to three nodes, with every kind of kernel and baseline."""
    rng, size = np.random.default_rng(draw(st.integers(0, 2**31))), draw(st.integers(1, 3))
    kernels = [
        [random_kernel(rng, rng.integers(5), 1 / size) for _ in range(size)] for _ in range(size)
    ]
    simulator = SimuHawkes(kernels, period_length=2.5, seed=rng.integers(1000), verbose=False)
    for i in range(size):
        function = random_function(rng, -0.3, 4, BORDERS[rng.integers(4)])
        simulator.set_baseline(i, [2.0, rng.uniform(0, 4, i + 2), function][rng.integers(3)])
    return simulator


def underlying(simulator, i, times):
    """Node i's intensity before the clip, just before each of the sorted `times`."""
    total = np.array(simulator.get_baseline_values(i, times))
    for kernel, events in zip(simulator.kernels[i], simulator.timestamps, strict=True):
        firsts = np.searchsorted(times, events, "right")
        stops = np.searchsorted(times, events + min(kernel.get_support(), 1e9))
        for event, first, stop in zip(events, firsts, stops, strict=True):
            if stop > first:
                total[first:stop] += kernel.get_values(times[first:stop] - event)
    return total


def compensator(simulator, i, step):
    """At node i's events, by the midpoint rule on a grid that holds every event."""
    grid = np.arange(0, simulator.simulation_time, step)
    edges = np.unique(np.concatenate([grid, *simulator.timestamps]))
    rates = np.maximum(underlying(simulator, i, (edges[1:] + edges[:-1]) / 2), 0)
    totals = np.append(0, np.cumsum(rates * np.diff(edges)))
    return totals[np.searchsorted(edges, simulator.timestamps[i])]


def residuals(seed, count=100, step=0.01):
    """The first so many of each of the three signed nodes."""
    simulator = three_signed_nodes(seed=seed, end_time=0)
    while min(map(len, simulator.timestamps)) < count:
        simulator.end_time += 20
        simulator.simulate()
    return np.array([np.diff(compensator(simulator, i, step)[:count], prepend=0) for i in range(3)])


def pvalues(residuals):
    """Kolmogorov and Smirnov's, along the last axis."""
    return kstest(residuals, "expon", axis=-1).pvalue


def _segment(table, u):
    """Where each age lies in a table, and how long after the start of that segment."""
    index = np.maximum(np.searchsorted(table.segments.starts, u, "right") - 1, 0)
    return table.segments, index, u - table.segments.starts[index]


def values(shape, u):
    """A term's shape at the ages u."""
    if shape.is_exponential:
        return np.exp(-u)
    if hasattr(shape, "exponent"):
        return np.where(u < shape.end, (1 + u) ** -shape.exponent, 0.0)
    segments, index, elapsed = _segment(shape.table, u)
    return segments.lefts[index] + segments.slopes[index] * elapsed


def integrals(shape, u):
    """Its integral from 0 to each of them."""
    if shape.is_exponential:
        return -np.expm1(-u)
    if hasattr(shape, "exponent"):
        logs, power = np.log1p(np.minimum(u, shape.end)), 1 - shape.exponent
        return np.expm1(power * logs) / power if power else logs
    segments, index, elapsed = _segment(shape.table, u)
    before = np.append(0.0, np.cumsum(segments.integrals))[index]
    return before + (segments.lefts[index] + segments.slopes[index] * elapsed / 2) * elapsed
