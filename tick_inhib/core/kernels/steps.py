"""The steps that a user asks of a fit, and the `Baseline` that they make on some events."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.util.validation import as_floats, whole_number


@dataclass(frozen=True)
class Steps:
    """So many pieces, which begin at `times`, or else share the observed span equally."""

    n_pieces: int
    times: tuple[float, ...] | None = None

    @classmethod
    def asked(cls, step_times: Any, n_steps: Any) -> Self | None:
        """From a learner's two arguments; None if neither is given."""
        if step_times is None:
            return None if n_steps is None else cls(whole_number(n_steps, "n_steps", 1))
        if n_steps is not None:
            raise ValueError("give step_times or n_steps, not both")
        times = as_floats(units.in_unit(step_times, "step_times"), "step_times")
        if times.ndim > 1:
            raise ValueError(f"step_times must be one list for all nodes, got shape {times.shape}")
        return cls(times.size + 1, as_baseline(times.size + 1, None, times).step_times or ())

    def on(self, data: EventData, spell: Callable[[float], object] = "{:.13g}".format) -> Baseline:
        """The baseline. A piece that was never observed has no rate to fit, and is refused."""
        data.require_events()
        first, last = data.starts.min(), data.ends.max()
        if self.times is None and self.n_pieces > data.n_events:
            raise ValueError(f"{self.n_pieces:,} steps are more than the {data.n_events:,} events")
        equal = np.linspace(first, last, self.n_pieces + 1)[1:-1]
        times = equal if self.times is None else np.array(self.times)
        for outside in times[(times <= first) | (times >= last)]:
            raise ValueError(
                f"the step at {spell(outside)} is not within the time that is fitted, "
                f"{spell(first)} to {spell(last)}"
            )
        edges, observed = np.concatenate([[first], times, [last]]), data.ends > data.starts
        begun = np.searchsorted(np.sort(data.starts[observed]), edges[1:], "left")
        over = np.searchsorted(np.sort(data.ends[observed]), edges[:-1], "right")
        for piece in np.flatnonzero(begun == over):
            raise ValueError(
                f"nothing was observed in the step from {spell(edges[piece])} to "
                f"{spell(edges[piece + 1])}; ask for fewer steps, or give their times"
            )
        return as_baseline(self.n_pieces, None, times)
