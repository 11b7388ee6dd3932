"""How far a fit can be trusted. Nothing here imports tick."""

from tick_inhib.diagnostics.bootstrap import InteractionTest
from tick_inhib.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from tick_inhib.diagnostics.network import Edge, Network
from tick_inhib.diagnostics.summary import Summary, summarise

__all__ = [
    "Edge",
    "GoodnessOfFit",
    "InteractionTest",
    "Network",
    "Summary",
    "goodness_of_fit",
    "summarise",
]
