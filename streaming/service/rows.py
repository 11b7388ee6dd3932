"""A source's batches as a keyed monitor takes them."""

from tick_inhib.core.util.typing import Integers
from tick_inhib.io import labels
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.intake.arguments import Arguments
from tick_inhib.streaming.intake.nodes import Names
from tick_inhib.streaming.keyed.admission import KeyedRows


def zero_of(given: Arguments, form: TimeFormat) -> float:
    """Where the monitors' time 0 lies among a batch's times. A rhythm needs the calendar's."""
    return form.zero if given.HAS_CALENDAR else 0.0


def keyed_rows(batch: Batch, given: Arguments, form: TimeFormat) -> KeyedRows:
    """The batch on the monitors' clock, with -1 for a node that is unknown."""
    if batch.nodes is not None:
        nodes, names = number_nodes(batch.nodes, given)
    else:
        if None not in given.node_numbers:  # this raises, and says how to name the column
            labels.match_nodes(None, given.labels, [])
        nodes, names = given.check_nodes(None, len(batch.times))
    times = batch.times - zero if (zero := zero_of(given, form)) else batch.times
    return KeyedRows(*batch.keys, times, nodes, batch.counts, names, batch.partition)


def number_nodes(nodes: labels.Coded, given: Arguments) -> tuple[Integers, Names | None]:
    """Nodes by their declared numbers, or else by their names, which each key will number."""
    return (nodes.numbers(given.node_numbers), None) if given.labels else (nodes.codes, nodes.names)
