"""What `streaming/detector/shiryaev_roberts.py` calls until it uses `state` itself."""

from typing import Any

from tick_inhib.core.intensity import state
from tick_inhib.core.util.jit import inline

piece_at = state.piece_at


@inline
def advance(rates: Any, grid: Any, states: Any, decays: Any, now: Any, t: Any, work: Any) -> float:
    return state.advance(rates, grid, states, decays, now, t, work, None, 0)
