"""A feed's nodes: declared at the start, or numbered as they first appear."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Integers
from tick_inhib.streaming import validation
from tick_inhib.streaming.feed.arguments import MOST_NODES, FeedArguments

#: The number of no node. Such an event counts for the whole feed only.
UNNAMED = 2**16 - 1
#: Each node's number, by its name. The keys of one keyed monitor share a table.
NodeTable = dict[str, int]
TOO_MANY = f"a feed has at most {MOST_NODES:,} nodes; watch more as keys"


def declared(arguments: FeedArguments) -> NodeTable:
    return {label: number for number, label in enumerate(arguments.labels)}


def admit(table: NodeTable, labels: Sequence[str], places: Integers) -> None:
    """Number the new `labels`, while there is room, in the order in which `places` name them.

    A label that is a small whole number keeps that number.
    """
    if all(label in table for label in labels):
        return
    present, firsts = np.unique(places, return_index=True)
    used = set(table.values())
    for label in (labels[place] for place in present[np.argsort(firsts)] if place >= 0):
        if label not in table and len(table) < MOST_NODES:
            own = int(label) if label.isdecimal() and len(label) < 6 else UNNAMED
            free = (number for number in itertools.count() if number not in used)
            table[label] = own if own < UNNAMED and own not in used else next(free)
            used.add(table[label])


def check(arguments: FeedArguments, table: NodeTable, nodes: Any, count: int) -> Integers:
    """The number of each event's node. The table grows only if all are valid."""
    if nodes is None:
        return np.full(count, UNNAMED, np.uint16)
    distinct, places = validation.distinct_values(nodes, count, "node")
    if any(isinstance(node, float) and math.isnan(node) for node in distinct):
        raise ValueError("a node is missing: it is NaN")
    named = [k for k, node in enumerate(distinct) if node is not None]
    numbers = np.full(len(distinct), UNNAMED, np.uint16)
    if arguments.labels:
        known = validation.node_numbers(arguments.labels)
        numbers[named] = [validation.check_node(distinct[k], known) for k in named]
        return numbers[places]
    labels = [_label(node) for node in distinct]
    if len(table.keys() | {labels[k] for k in named}) > MOST_NODES:
        raise ValueError(TOO_MANY)
    admit(table, labels, places if len(named) == len(labels) else places[np.isin(places, named)])
    numbers[named] = [table[labels[k]] for k in named]
    return numbers[places]


def _label(node: Any) -> str:
    return str(int(node)) if isinstance(node, float) and node.is_integer() else str(node)


def name_of(table: NodeTable, number: int | None) -> str | None:
    """A node's name, unless that is only its number."""
    name = next((label for label, own in table.items() if own == number), None)
    return None if name == str(number) else name
