"""The likelihood at fixed decays, tuned for being evaluated at many coefficients."""
