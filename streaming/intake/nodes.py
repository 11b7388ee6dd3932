"""The nodes of a feed that has not declared them, which are numbered as they first appear."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Integers

MOST_NODES = 1000  # of one feed; each node takes about 29 KB
#: The number of no node. Such an event counts for the whole feed only.
UNNAMED = 2**16 - 1
#: Each node's number, by its name. Each feed has its own table.
NodeTable = dict[str, int]
#: The names that some rows' nodes are places in. A row without a node has None.
Names = Sequence[str | None]
_NEW = -1  # in place of the number of a node that a table lacks
TOO_MANY = f"a feed has at most {MOST_NODES:,} nodes; watch more as keys"


def label_of(node: Any) -> str | None:
    """A node as text, so that 1, 1.0 and "1" are the same."""
    if isinstance(node, float) and math.isnan(node):
        raise ValueError("a node is missing: it is NaN")
    if isinstance(node, float) and node.is_integer():
        return str(int(node))
    return None if node is None else str(node)


def admit(table: NodeTable, places: Integers, names: Names) -> Integers:
    """The numbers of the nodes at these places. The table grows only if all the new ones fit."""
    if len(places) < len(names):  # the few rows of one key, and the names of all keys
        names, places = [names[place] for place in places.tolist()], np.arange(len(places))
    numbers = [UNNAMED if name is None else table.get(name, _NEW) for name in names]
    if _NEW in numbers:
        firsts = dict.fromkeys(places[np.equal(numbers, _NEW)[places]].tolist())
        _add(table, dict.fromkeys(str(names[place]) for place in firsts))
        numbers = [UNNAMED if name is None else table.get(name, UNNAMED) for name in names]
    return np.array(numbers, np.uint16).take(places)


def _add(table: NodeTable, labels: Collection[str]) -> None:
    """Number new labels in order. One that is a small whole number keeps that number."""
    if len(table) + len(labels) > MOST_NODES:
        raise ValueError(TOO_MANY)
    used = set(table.values())
    for label in labels:
        own = int(label) if label.isdecimal() and len(label) < 6 else UNNAMED
        free = (number for number in itertools.count() if number not in used)
        table[label] = own if own < UNNAMED and own not in used else next(free)
        used.add(table[label])


def name_of(declared: Sequence[str], table: NodeTable, number: int | None) -> str | None:
    """A node's name, unless that is only its number."""
    pairs = zip(declared, itertools.count()) if declared else table.items()
    name = next((label for label, own in pairs if own == number), None)
    return None if name == str(number) else name
