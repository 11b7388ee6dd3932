"""The warnings that the package raises, and how they reach the caller's line."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import tick_inhib

_PACKAGE = os.path.dirname(tick_inhib.__file__) + os.sep
#: Ends a message that says why a plain fit does not suit the events.
TRY_AUTO = "AutoHawkes (fit --auto) is made for events that this model does not suit."


class TickInhibWarning(UserWarning):
    """Base class of every warning from this package."""


class DataWarning(TickInhibWarning):
    """The events hold something that is likely to mislead a fit."""


class ConfoundingWarning(DataWarning):
    """A trend, a cycle, shared drive or shared spikes may be all that the fitted weights show."""


class SharedDriveWarning(ConfoundingWarning):
    """The nodes seem to follow one common cause."""


class ReadingNote(TickInhibWarning):
    """Something was inferred about a file or the events, and an option can override it."""


class ConvergenceWarning(TickInhibWarning):
    """A solver stopped short of a maximum, or on a bound."""


class IdentifiabilityWarning(TickInhibWarning):
    """The events do not determine a parameter."""


def emit(found: Iterable[Warning]) -> None:
    """Raise each warning, attributed to the first caller outside this package."""
    for warning in found:
        level = 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            level, frame = level + 1, frame.f_back
        warnings.warn(warning, stacklevel=level)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """`emit` for one warning."""
    emit([category(message)])


def name_nodes(nodes: Iterable[int], names: Sequence[str] | None = None) -> str:
    """List a few nodes for a message: 'node 2', 'nodes a, b and 7 more'."""
    labels = [str(node) if names is None else names[node] for node in nodes]
    if len(labels) == 1:
        return f"node {labels[0]}"
    more = f" and {len(labels) - 6} more" if len(labels) > 6 else ""
    return f"nodes {', '.join(labels[:6])}{more}"


def name_edges(edges: Any, names: Sequence[str]) -> str:
    """List the True entries of a (D, D) array for a message: 'a -> b, c -> b and 7 more'."""
    pairs = list(zip(*edges.nonzero(), strict=True))
    more = f" and {len(pairs) - 20} more" if len(pairs) > 20 else ""
    return ", ".join(f"{names[j]} -> {names[i]}" for i, j in pairs[:20]) + more
