"""Times as files spell them: numbers, dates, and times of day."""

from tick_inhib.io.times.format import TimeFormat

__all__ = ["TimeFormat"]
