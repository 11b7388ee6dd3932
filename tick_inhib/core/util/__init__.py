"""Helpers that know nothing of Hawkes processes: types, compiling, threads, files, warnings."""
