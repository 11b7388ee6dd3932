"""Whether a run has watched its feed at all, and why not."""

import copy
from typing import NamedTuple

from tick_inhib.streaming.connectors.batches import COUNT_FAULTS, MALFORMED
from tick_inhib.streaming.drift.arguments import warm_up_size
from tick_inhib.streaming.service.pipeline import REFUSALS, Pipeline
from tick_inhib.streaming.service.status import status_of

#: A resumed run may have only a few new rows. With fewer rejected than this, they prove nothing.
_FEWEST_REJECTS = 20


class Shortfall(NamedTuple):
    reason: str
    is_failure: bool  # if not, the run was stopped, or a later one goes on from its checkpoint


class Outcome:
    """It is made before the pipeline runs, as only this run's rows are judged."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._before = pipeline, copy.deepcopy(pipeline.tally)
        self._is_resumed = pipeline.monitors is not None

    def shortfall(self, was_stopped: bool) -> Shortfall | None:
        """What is amiss with a run that has ended, if anything. `was_stopped` is by a signal."""
        if reason := self._why_rejected():
            return Shortfall(reason, not was_stopped)
        if reason := self._why_learning():
            return Shortfall(reason, not (was_stopped or self._pipeline.checkpoints))
        return None

    def _why_rejected(self) -> str | None:
        pipeline, before = self._pipeline, self._before
        rejects = pipeline.tally.rejects - before.rejects
        n_taken = pipeline.tally.rows - before.rows
        if (n_rejected := rejects.total()) <= n_taken:
            return None
        if self._is_resumed and n_rejected < _FEWEST_REJECTS:
            return None
        ((kind, count),) = rejects.most_common(1)
        reasons = REFUSALS | COUNT_FAULTS | {MALFORMED: "it cannot be read"}
        share = f"{n_rejected:,} of {n_rejected + n_taken:,} rows were rejected"
        return (
            f"{share if n_taken else 'every row was rejected, so nothing was watched'}. "
            f"The reasons are in {pipeline.rejects.name}, and the most common, for {count:,} "
            f"row(s), is that {reasons.get(kind, kind).format(pipeline.config.max_keys)}"
        )

    def _why_learning(self) -> str | None:
        """One key that is past its warm-up is enough, and one that has expired may have been."""
        config, monitors = self._pipeline.config, self._pipeline.monitors
        if not monitors:
            is_idle = monitors is None and not (config.model or config.reference)
            return "no row has come, so the monitor never left its warm-up" if is_idle else None
        if monitors.n_expired or not all(monitor.learning for monitor in monitors.values()):
            return None
        if self._pipeline.tally.alarms.keys() - {"stall"}:  # it is learning again after a drift
            return None
        who = f"none of the {len(monitors):,} keys" if len(monitors) > 1 else "the monitor never"
        if status := status_of(monitors):
            return f"{who} left its warm-up. {status.busiest[1].outlook().removesuffix('.')}"
        given = monitors.monitor.intake.detector.arguments
        size = warm_up_size(given.warm_up, given.n_nodes)
        most = max(monitor.n_events for monitor in monitors.values())
        return (
            f"{who} left its warm-up, which takes {size:,} events; the most that came is {most:,}. "
            "Lower --warm-up, or give --model or --reference"
        )
