"""A table of keys as stored values: in JSON, and in pickles."""

import math

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.base import Monitor, around
from tick_inhib.streaming.drift.monitor import DriftMonitor
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed.table import KeyTable, Waiting
from tick_inhib.streaming.storage import Codec

#: Each kind of monitor that keys can have, and the field of a document that holds their original.
_FIELDS: dict[type[Monitor], str] = {DriftMonitor: "monitor", FeedMonitor: "feed_monitor"}
#: The attributes of a `KeyTable` that a pickle holds as they are, by their names there.
_PICKLED = {f"_{name}": name for name in ("slots", "free", "clocks", "spellings", "max_keys")}
_PICKLED |= {"_table": "times", "_told_of_step": "clock_checked"}
_PICKLED |= {"n_expired": "n_expired", "_n_lookalikes": "n_lookalikes"}


def kind_of(monitor: object) -> type[Monitor]:
    for kind in _FIELDS:
        if isinstance(monitor, kind):
            return kind
    given = type(monitor).__name__
    raise ValueError(f"monitor must be a DriftMonitor or a FeedMonitor, got {given}")


def to_document(table: KeyTable) -> Document:
    codec, original = table.kind.CODEC(), table.original.intake
    times = table.times[["last", "lag", "partition"]].tolist()
    keys = [[k, *times[n], codec.store(table.intake(n), original)] for k, n in table.slots.items()]
    return {
        _FIELDS[table.kind]: codec.store(original),
        **codec.shared(),
        "max_keys": table.max_keys,
        "expire_after": finite_or_none(table.expire_after),
        "n_expired": table.n_expired,
        "clocks": list(table.clocks.items()),
        "keys": keys,
        **_of_the_feed(table),
    }


def _of_the_feed(table: KeyTable) -> Document:
    """What the table knows of the rows of all keys. Each field is optional on reading."""
    stored: Document = {}
    if table.kind is FeedMonitor:
        stored["beginning"] = [finite_or_none(table.beginning.known), table.beginning.clocks]
    if table.lookouts:
        lookouts = table.lookouts.items()
        stored["lookouts"] = [[p, own.to_dict(), [*map(list, rows)]] for p, (own, rows) in lookouts]
    return stored


def _restore_feed(table: KeyTable, stored: Document) -> None:
    """The inverse of `_of_the_feed`. Without a stored beginning, the oldest key stands for it."""
    if "beginning" in stored:
        known, clocks = stored["beginning"]
        table.beginning.known = float_or(known, math.inf)
        table.beginning.clocks = list(map(float, clocks))
    elif table.kind is FeedMonitor:
        for slot in table.slots.values():
            began = table.times["last"][slot] - 86_400 * table.members[slot][1].days_seen
            table.beginning.known = min(table.beginning.known, float(began))
    for partition, values, rows in stored.get("lookouts", ()):
        lookout, waiting = table.lookout(int(partition))
        waiting += (Waiting(float(time), str(key), *rest) for time, key, *rest in rows)
        lookout.restore(values, len(waiting))


def original_in(document: Document) -> tuple[Codec, Monitor]:
    """The codec for a document's keys, and the monitor that they are clones of."""
    kind = next((kind for kind, field in _FIELDS.items() if field in document), DriftMonitor)
    codec = kind.CODEC(document)
    return codec, around(codec.restore(document[_FIELDS[kind]]), kind)


def restore_keys(table: KeyTable, codec: Codec, document: Document) -> None:
    table.n_expired = int(document["n_expired"])
    table.clocks = {int(partition): float(clock) for partition, clock in document["clocks"]}
    for key, last, lag, partition, stored in document["keys"]:
        slot = table.admit(str(key), codec.restore(stored, table.original.intake, str(key)))
        table.schedule(slot, last, lag, partition)
    _restore_feed(table, document)


def to_pickled(table: KeyTable) -> Document:
    members, original = table.members, table.original.intake
    if table.kind is FeedMonitor:  # its keys share its reference, so they are stored without it
        members = [m and (m[0], table.kind.CODEC().store(m[1].intake, original)) for m in members]
    return {stored: getattr(table, name) for stored, name in _PICKLED.items()} | {
        "monitor": table.original,
        "_members": members,
        "_feed": _of_the_feed(table),
        "_expire_after": finite_or_none(table.expire_after),
    }


def from_pickled(attributes: Document) -> KeyTable:
    """The inverse of `to_pickled`. What it uses is taken out of `attributes`."""
    original = attributes.pop("monitor")
    table = KeyTable(original, kind := kind_of(original))
    for stored, name in _PICKLED.items():  # two of them are absent while they have their default
        setattr(table, name, attributes.pop(stored, getattr(table, name)))
    table.expire_after = float_or(attributes.pop("_expire_after"), math.inf)
    table.members = attributes.pop("_members")
    for key, slot in table.slots.items() if kind is FeedMonitor else ():
        intake = kind.CODEC().restore(table.members[slot][1], original.intake, key)
        table.members[slot] = key, around(table.adopt(intake), kind)
    _restore_feed(table, attributes.pop("_feed", {}))
    return table
