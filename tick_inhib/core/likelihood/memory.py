"""An early refusal for a fit that would not fit in memory."""

import contextlib
import os
from pathlib import Path

from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.baseline import MAX_EDGES
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.util.fastmath import BLOCK
from tick_inhib.core.util.typing import Floats

_ALWAYS_THERE = 200e6  # bytes; smaller jobs do not look


def available_bytes() -> float:
    """The memory that this process can still take, as far as the system tells."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(IndexError, OSError, ValueError):
        after = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        limits.append(1024 * int(after.split()[0]))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def needed_bytes(data: EventData, layout: Layout, at_once: int, n_decays: int) -> float:
    """The memory that a fit takes beyond its events, with so many receivers and decays in hand."""
    size = layout.n_weights + layout.baseline.n_pieces
    # The factors count the arrays of doubles that each design holds, with 30% for its samples.
    if layout.is_univariate(data):
        return 8.0 * data.n_events * (1.3 + (len(data.realizations) > 1))
    own_events = sorted(data.counts.tolist())[-at_once:]
    entries = data.n_events + 2 * len(data.realizations) + layout.baseline.n_edges(data.duration)
    per_receiver = layout.n_weights * (entries / BLOCK + 4 * BLOCK + 3 * size) + size**2
    features = 1.3 * layout.n_weights * sum(own_events) + len(own_events) * per_receiver
    return 8.0 * (
        features + (5 + n_decays) * min(entries, data.n_events + MAX_EDGES) + 40 * layout.n_coeffs
    )


def require_memory(data: EventData, layout: Layout, at_once: int, decays: Floats | None) -> None:
    """`decays` are None while they are searched for."""
    n_decays = 2 if decays is None else len(set(decays.ravel().tolist()))
    if decays is not None and decays.ndim == 2:
        n_decays = min(n_decays, data.n_nodes * at_once)
    require_bytes(data, needed_bytes(data, layout, at_once, n_decays))


def require_bytes(data: EventData, needed: float) -> None:
    if needed > _ALWAYS_THERE and needed > (available := available_bytes()):
        raise MemoryError(
            f"fitting {data.n_events:,} events of {data.n_nodes:,} node(s) would need about "
            f"{needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB are available; "
            "use fewer events, nodes, decays or threads"
        )
