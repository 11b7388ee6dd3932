"""The intensity at fixed parameters: its values, integral, derivatives and simulation."""
