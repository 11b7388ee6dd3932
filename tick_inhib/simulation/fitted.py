"""A simulator of a process that tick's arguments cannot describe."""

from tick_inhib.core.process import SignedHawkes
from tick_inhib.simulation.run import Run


class SimuProcess(Run):
    """It has a simulator's limits, runs and tracked values, and parameters that are fixed."""

    def __init__(self, process: SignedHawkes) -> None:
        self.process = process.replace(node_names=None, time_unit=None)  # as other simulators
        super().__init__(None, None, None, verbose=False, force_simulation=False)

    @property
    def n_nodes(self) -> int:
        return self.process.n_nodes

    def _model(self) -> SignedHawkes:
        return self.process
