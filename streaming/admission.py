"""Which keys get a place in a table that is full."""

from collections import OrderedDict
from collections.abc import Iterable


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
