"""A source's batches as a keyed monitor takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Integers
from tick_inhib.io import columns
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.feed.detector import FeedIntake
from tick_inhib.streaming.intake.nodes import UNNAMED, Names
from tick_inhib.streaming.keyed.monitor import KeyedMonitor


def zero_of(monitors: KeyedMonitor, form: TimeFormat) -> float:
    """Where the monitors' time 0 lies among a batch's times. A rhythm needs the calendar's."""
    return form.zero if isinstance(monitors.monitor.intake, FeedIntake) else 0.0


def nodes_of(batch: Batch, monitors: KeyedMonitor) -> tuple[Integers, Names | None]:
    """The nodes and their names for `KeyedMonitor.take`, with -1 for a node that is unknown."""
    intake = monitors.monitor.intake
    if batch.nodes is not None:
        return number_nodes(batch.nodes, intake.fixed_nodes)
    if isinstance(intake, FeedIntake):
        return np.full(len(batch.times), UNNAMED), None
    columns.match_nodes(None, [label for label in intake.fixed_nodes if isinstance(label, str)], [])
    return np.zeros(len(batch.times), np.int32), None


def number_nodes(
    nodes: columns.Coded, fixed: Mapping[Any, int] | None
) -> tuple[Integers, Names | None]:
    """Nodes by their `fixed` numbers, or else by their names, which each key will number."""
    return (nodes.codes, nodes.names) if fixed is None else (nodes.numbers(fixed), None)
