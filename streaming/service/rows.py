"""A source's batches as a keyed monitor takes them."""

import numpy as np

from tick_inhib.core.util.typing import Integers
from tick_inhib.io import columns
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.feed.intake import FeedIntake
from tick_inhib.streaming.feed.nodes import UNNAMED
from tick_inhib.streaming.keyed import KeyedMonitor


def zero_of(monitors: KeyedMonitor, form: TimeFormat) -> float:
    """Where the monitors' time 0 lies among a batch's times. A rhythm needs the calendar's."""
    return form.zero if isinstance(monitors.monitor.intake, FeedIntake) else 0.0


def node_numbers(batch: Batch, monitors: KeyedMonitor) -> Integers:
    """Each row's node, or -1 where the monitors cannot take it."""
    intake = monitors.monitor.intake
    if batch.nodes is not None:
        return batch.nodes.numbers(intake.known_nodes(batch.nodes.names, batch.nodes.codes))
    if isinstance(intake, FeedIntake):
        return np.full(len(batch.times), UNNAMED)
    known = intake.arguments.node_numbers
    columns.match_nodes(None, [label for label in known if isinstance(label, str)], [])
    return np.zeros(len(batch.times), np.int32)
