"""A starting point for the weights that act as a dead time.

If a receiver never fires soon after some source, that weight can fall until the nearest event feels
it. The cooldown grows with the weight's logarithm, so Newton's method would only double it at each
step. The features at the events tell at once about where it ends, which may be at its bound.

In a sum, steps may never get there. A fast term that lies within a slower one's cooldown has next
to no gradient, though a far lower weight would lengthen the cooldown.
"""

from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.util.fastmath import BLOCK
from tick_inhib.core.util.jit import jit_entry_with_gil
from tick_inhib.core.util.typing import Floats

_DEEP = 10.0  # mean rates: from here on a weight acts through its logarithm
_NEAREST = 0.3  # mean rates that it starts by taking off the event that feels it most
_FAR = 30.0  # a start that is short of that by less than this factor is kept


@jit_entry_with_gil
def place_dead_times(
    pages: Floats, n_events: int, integrals: Floats, limits: Limits, start: Floats
) -> None:
    """Change `start`. The limits are in the design's units."""
    for j in range(pages.shape[1]):
        if limits.lower[j] > -_DEEP or limits.lasso[j] > 0.0 or limits.ridge[j] > 0.0:
            continue
        total, largest, is_deep = 0.0, 1e-300, start[j] < -_DEEP
        for n in range(n_events):
            feature = pages[n // BLOCK, j, n % BLOCK]
            total, largest = total + feature, max(largest, feature)
            if largest * _DEEP > _NEAREST and not is_deep:
                break
        # Each factor of e gains about the feature's integral, and costs weight * total at events.
        depth = min(integrals[j] / max(total, 1e-300), _NEAREST / largest)
        too_shallow = depth > _DEEP and -start[j] * _FAR < depth
        if too_shallow or (is_deep and -start[j] * largest > _DEEP):
            start[j] = max(-depth, limits.lower[j])
