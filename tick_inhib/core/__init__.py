"""The maths, on NumPy and Numba. Nothing here imports tick or river."""
