"""Solvers in tick's interface."""

from tick_inhib.solver.newton import Newton

__all__ = ["Newton"]
