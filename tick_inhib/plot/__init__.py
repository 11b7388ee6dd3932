"""Figures, drawn with Matplotlib. Nothing here imports tick."""

from tick_inhib.plot.overview import plot_fit

__all__ = ["plot_fit"]
