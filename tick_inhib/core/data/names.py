"""The names of nodes and keys: pairing two sets of them, and noticing two that look alike."""

import unicodedata
from collections.abc import Iterable, Sequence

from tick_inhib.core.util.text import listed
from tick_inhib.core.util.warnings import warn

#: Notes on names that look alike, for one table or feed. Random ids can differ in case alone.
MOST_LOOKALIKES = 5


def pair_by_name(
    found: Sequence[str], known: Sequence[str], who: str, owner: str, quiet: bool = False
) -> list[int]:
    """Where each of the nodes `known` to `owner` lies among those `found` in `who`.

    Other names are an error, except that one node cannot be paired wrongly and only gets a warning.
    """
    places = {name: place for place, name in enumerate(found)}
    if places.keys() == set(known):
        return [places[name] for name in known]
    if len(found) == len(known) == 1:
        if not quiet:
            warn(f"Node {found[0]!r} of {who} is taken for {known[0]!r} of {owner}.")
        return [0]
    if unknown := [name for name in found if name not in known]:
        raise ValueError(
            f"node {unknown[0]!r} of {who} is unknown: {owner} has {listed(known)}; name them "
            "alike, or take the names off to pair the nodes by position"
        )
    missing = [name for name in known if name not in places]
    raise ValueError(
        f"node {missing[0]!r} of {owner} is missing from {who}; if it had no events, give it an "
        "empty train, or pass node_names to read_events"
    )


def likeness(name: str) -> str:
    """`name` without its letter case, its characters' width and any full stop at its end."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".\u3002 ")


def lookalike_note(role: str, one: str, other: str) -> str:
    return (
        f"The {role}s {one!r} and {other!r} differ only in case, width or a final stop, and are "
        "kept apart. If they are the same, spell them alike."
    )


def lookalike_notes(role: str, names: Iterable[str]) -> list[str]:
    """A note for each of the first few pairs of `names` that look alike."""
    firsts: dict[str, str] = {}
    pairs = [(firsts.setdefault(likeness(name), name), name) for name in names]
    alike = [pair for pair in pairs if pair[0] != pair[1]]
    return [lookalike_note(role, *pair) for pair in alike[:MOST_LOOKALIKES]]
