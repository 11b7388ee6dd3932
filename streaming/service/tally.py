"""What has passed through a monitor."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tick_inhib.core.util.typing import Document, Floats


@dataclass
class Tally:
    """It is kept in the checkpoint, and so counts over all restarts."""

    events: int = 0
    alarms: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)
    gaps: int = 0
    lost: int = 0  # rows, in the gaps whose size is known
    undelivered: int = 0  # alarms that a sink has given up
    asides: int = 0  # lines of a log that start no event
    rows: int = 0  # that were taken, without those whose count was rejected

    def add_rows(self, n_rows: int, counts: Floats | None, are_readings: bool) -> None:
        """Count rows that were taken. A reading of a rate or a counter counts as one event."""
        if counts is not None:
            counts = counts[~np.isnan(counts)]
            n_rows = len(counts)
        self.rows += n_rows
        self.events += n_rows if counts is None or are_readings else int(counts.sum())

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        """The inverse of `vars`. Older checkpoints lack the later fields."""
        counters: Document = {name: Counter(values[name]) for name in ("alarms", "rejects")}
        return cls(**values | counters)
