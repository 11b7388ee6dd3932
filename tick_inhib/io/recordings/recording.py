"""What the readers of recordings are asked, and what they give."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.util.text import listed
from tick_inhib.core.util.typing import Floats


class Wanted(NamedTuple):
    """The arguments of `read_events` that bear on a recording."""

    time: str | int | None
    node: str | int | None
    trial: str | int | None
    sample_rate: float | None
    select: list[str] | None

    def refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) not in (None, ""):
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


class Recording(NamedTuple):
    realizations: list[list[Floats]]
    names: tuple[str, ...] | None
    in_seconds: bool = False  # otherwise the times are in a unit that the user may give
    windows: Floats | None = None  # the start and the end of each realization
    clock_step: float | None = None


def selected(names: Sequence[str], select: list[str]) -> list[str]:
    """The names that are in `select`, or in one of its ranges, such as 10-19."""
    kept: set[str] = set()
    for item in select:
        span = re.fullmatch(r"(\d+)-(\d+)", item) if item not in names else None
        numbers = range(int(span[1]), int(span[2]) + 1) if span else ()
        if not (found := {n for n in names if n == item or (n.isdecimal() and int(n) in numbers)}):
            raise ValueError(f"--select {item} is none of the nodes: {listed(names)}")
        kept |= found
    return [name for name in names if name in kept]


def by_label(times: Floats, labels: np.ndarray) -> dict[str, Floats]:
    """The times under each whole number in `labels`, in the order of those."""
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    return dict(zip(map(str, distinct.tolist()), np.split(times[order], firsts[1:]), strict=True))


def without_noise(
    units: dict[str, Any], noise: Iterable[str], source: str, notes: list[str]
) -> dict[str, Any]:
    marked = set(noise)
    kept = {name: unit for name, unit in units.items() if name not in marked}
    if not kept:
        raise ValueError(f"{source} marks all {len(units):,} unit(s) as noise")
    if left_out := [name for name in units if name in marked]:
        notes.append(
            f"Left out {len(left_out):,} unit(s) that {source} marks as noise: {listed(left_out)}."
        )
    return kept
