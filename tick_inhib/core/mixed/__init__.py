"""Processes in which each pair of nodes has a kernel shape of its own, and baselines are tables.

They are simulated and evaluated by sums over the events within each kernel's support.
"""
