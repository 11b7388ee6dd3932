"""The frame that tick puts around every simulation: time stamps and two printed lines."""

import time
from abc import ABC, abstractmethod
from datetime import datetime

from tick_inhib.core.util.storage import Stored


class Timed(Stored, ABC):
    verbose: bool
    time_start: str | None = None
    time_end: str | None = None
    time_elapsed: float | None = None

    @property
    def name(self) -> str:
        """The name of the class, as in tick."""
        return type(self).__name__

    def simulate(self) -> None:
        """Run the simulation, or go on with it if its limits have been raised.

        Raises
        ------
        ValueError
            If neither `end_time` nor `max_jumps` is set, the process may explode, or the run would
            be too long.
        """
        if self.verbose:
            print(f"Simulating with {self.name}...")
        self.time_start, began = _stamp(), time.perf_counter()
        self._simulate()
        self.time_end, self.time_elapsed = _stamp(), time.perf_counter() - began
        if self.verbose:
            print(f"Simulated with {self.name} in {self.time_elapsed:.2e} seconds.")

    @abstractmethod
    def _simulate(self) -> None: ...


def _stamp() -> str:
    return datetime.now().strftime("%Y-%m-%d_%H-%M-%S-%f")
