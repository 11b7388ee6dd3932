"""Figures, drawn with Matplotlib. Nothing here imports tick."""

from tick_inhib.plot.graph import plot_network
from tick_inhib.plot.overview import plot_fit
from tick_inhib.plot.replay import plot_replay

__all__ = ["plot_fit", "plot_network", "plot_replay"]
