"""Checks that run after every fit, and warn when it may mislead."""
