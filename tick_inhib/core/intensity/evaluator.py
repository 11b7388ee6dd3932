"""`Evaluator`: follows events through a model, and draws new ones."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from tick_inhib.core.data.events import EventData, merge
from tick_inhib.core.intensity import recursion, waiting
from tick_inhib.core.intensity.components import Components, gather_components
from tick_inhib.core.intensity.recursion import Trajectory
from tick_inhib.core.intensity.soft import Links
from tick_inhib.core.intensity.thinning import MAX_SIMULATED_EVENTS, Sampler
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.util.typing import Floats, Integers


class Evaluator:
    """The recursion on exponential components, whose cost is linear in the number of events."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @cached_property
    def components(self) -> Components:
        return gather_components(self.parameters)

    def follow(
        self, times: Floats, nodes: Integers, window: tuple[float, float], node: int, **options: Any
    ) -> Trajectory:
        """One node's trajectory through merged events; `options` are `recursion.follow`'s."""
        links = Links.of(self.parameters.link)
        return recursion.follow(self.components, times, nodes, window, node, links=links, **options)

    def median_waits(self, times: Floats, nodes: Integers, origins: Floats) -> Floats:
        """As `waiting.median_waits`."""
        return waiting.median_waits(self.components, self.parameters.link, times, nodes, origins)

    def sampler(self, rng: np.random.Generator, start: float) -> Sampler:
        """A sampler with no history, at the time `start`."""
        return Sampler(self.components, rng, start, self.parameters.link)

    def trajectories(
        self, data: EventData, records: bool = True, restarts: bool = False
    ) -> Iterator[list[Trajectory]]:
        """For each realization, every node's trajectory. Without `records` it has totals only."""
        for r, given in enumerate(data.given.tolist()):
            realization, window = data.realizations[r], (data.starts[r], data.ends[r])
            times, nodes = merge(realization)
            sizes = [(len(own) - n) * records for own, n in zip(realization, given, strict=True)]
            options = {"restarts": restarts, "n_given": sum(given), "since": data.scored_from[r]}
            yield [
                self.follow(times, nodes, window, i, n_records=size, **options)
                for i, size in enumerate(sizes)
            ]

    def at_times(self, data: EventData, t: Floats, read: Callable[[Trajectory], Floats]) -> Floats:
        """What `read` makes of each node's records at the times `t`, in one realization.

        Those times are followed as the events of one more node, which acts on none.
        """
        start, values = data.starts[0], np.empty((data.n_nodes, len(t)))
        if not len(t):
            return values
        if data.assumed_starts:  # a time that is asked about was observed
            start = min(start, max(t.min(), 0.0))
        if t.min() < start:
            raise ValueError(f"t holds {t.min()}, before observation starts at {start}")
        order, end = np.argsort(t, kind="stable"), t.max()
        past = [times[: np.searchsorted(times, end)] for times in data.realizations[0]]
        times, nodes = merge([*past, t[order]])
        recording = {"observed": len(past), "n_records": len(t)}
        for i in range(data.n_nodes):
            values[i, order] = read(self.follow(times, nodes, (start, end), i, **recording))
        return values

    def log_likelihood(self, data: EventData) -> float:
        realizations = self.trajectories(data, records=False)
        return sum(node.log_likelihood for nodes in realizations for node in nodes)


def tracked_times(events: list[Floats], step: float, since: float, until: float) -> Floats:
    """The multiples of `step` and the events, in order, over the times at which to probe each.

    A probe gives the intensity just after an event, as tick's tracking does.
    """
    if (count := (until - since) / step) > MAX_SIMULATED_EVENTS:
        raise ValueError(f"tracking every {step:g} would take {count:.2g} points")
    grid, jumps = (
        step * np.arange(math.ceil(since / step), math.ceil(until / step)),
        np.hstack(events),
    )
    times, probes = np.append(grid, jumps), np.append(grid, np.nextafter(jumps, np.inf))
    if since:
        probes = np.maximum(probes, np.nextafter(since, np.inf))
    return np.array([times, probes])[:, np.argsort(probes, kind="stable")]
