"""A source's batches as a keyed monitor takes them."""

import numpy as np

from tick_inhib.core.util.typing import Integers
from tick_inhib.io import columns
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.intake.arguments import Arguments
from tick_inhib.streaming.intake.nodes import Names


def zero_of(given: Arguments, form: TimeFormat) -> float:
    """Where the monitors' time 0 lies among a batch's times. A rhythm needs the calendar's."""
    return form.zero if given.HAS_CALENDAR else 0.0


def nodes_of(batch: Batch, given: Arguments) -> tuple[Integers, Names | None]:
    """The nodes and their names for `KeyedMonitor.take`, with -1 for a node that is unknown."""
    if batch.nodes is not None:
        return number_nodes(batch.nodes, given)
    if None not in given.node_numbers:  # this raises, and says how to name the column
        columns.match_nodes(None, given.labels, [])
    return np.full(len(batch.times), given.node_numbers[None]), None


def number_nodes(nodes: columns.Coded, given: Arguments) -> tuple[Integers, Names | None]:
    """Nodes by their declared numbers, or else by their names, which each key will number."""
    return (nodes.numbers(given.node_numbers), None) if given.labels else (nodes.codes, nodes.names)
