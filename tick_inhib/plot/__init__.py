"""Figures, drawn with Matplotlib. Nothing here imports tick."""

from tick_inhib.plot.graph import plot_network
from tick_inhib.plot.incidents import plot_incidents
from tick_inhib.plot.overview import plot_fit
from tick_inhib.plot.replay import plot_replay

__all__ = ["plot_fit", "plot_incidents", "plot_network", "plot_replay"]
