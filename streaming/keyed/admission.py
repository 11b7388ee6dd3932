"""Which keys get a place in a table that is full, and which nodes in a key that is."""

from collections import OrderedDict
from collections.abc import Collection, Iterable


def rows_without_room(
    rows: Iterable[tuple[int, int, float]],
    members: Iterable[tuple[int, float]],
    room: int,
    expire_after: float,
) -> list[int]:
    """The rows that find the table full when they are taken one at a time.

    Each of `rows` is (row, key, the clock after it). `members` are the keys that have a place and
    may be heard or expire meanwhile, each with the clock when it was last heard. There are `room`
    free places besides.
    """
    heard = OrderedDict(sorted(members, key=lambda member: member[1]))
    most, refused = len(heard) + room, []
    for row, key, clock in rows:
        if key not in heard:
            while heard and clock > next(iter(heard.values())) + expire_after:
                heard.popitem(last=False)
            if len(heard) >= most:
                refused.append(row)
                continue
        heard[key] = clock
        heard.move_to_end(key)
    return refused


def rows_of_surplus_nodes(
    rows: Iterable[tuple[int, float, str | None]],
    known: Collection[str],
    fresh: Collection[str],
    most: int,
    last: float,
    expire_after: float,
) -> list[int]:
    """The rows of one key that would give it more than `most` nodes, when taken one at a time.

    Each of `rows` is (row, time, node). The key has the `known` nodes and its `last` event, and
    starts again with the `fresh` nodes whenever it expires.
    """
    nodes, refused = set(known), []
    for row, time, node in rows:
        if time > last + expire_after:
            nodes = set(fresh)
        if node is not None and node not in nodes:
            if len(nodes) >= most:
                refused.append(row)
                continue
            nodes.add(node)
        last = max(last, time)
    return refused
