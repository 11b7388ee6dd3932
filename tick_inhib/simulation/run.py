"""One realization in the making, with the interface of tick's point processes."""

import math
import warnings
from abc import abstractmethod
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData, as_events, unmerge
from tick_inhib.core.intensity import stability
from tick_inhib.core.intensity.evaluator import tracked_times
from tick_inhib.core.intensity.thinning import Sampler
from tick_inhib.core.mixed.process import MixedHawkes
from tick_inhib.core.mixed.sampler import MixedSampler
from tick_inhib.core.process import SignedHawkes, realization_for
from tick_inhib.core.util.typing import Document, EventsLike, Floats
from tick_inhib.core.util.validation import check_limits, whole_number
from tick_inhib.simulation.timed import Timed

_ROUNDING = 1e-12  # of a kernel's norm
Model = SignedHawkes | MixedHawkes


class Run(Timed):
    """Limits, seed, events and tracked values. Subclasses say which process is drawn."""

    _stretches: list[list[Floats]]  # the events of each call to `simulate`
    _tracks: list[Floats]  # and its tracked times over its intensities
    _compensators: list[Floats]
    #: A mixed model's sampler at `_now`. It is not stored, as the events give it again.
    _sampler: tuple[MixedHawkes, MixedSampler] | None = None

    def __init__(
        self,
        end_time: float | None,
        max_jumps: int | None,
        seed: int | None,
        verbose: bool,
        force_simulation: bool,
    ) -> None:
        self.max_jumps, self.verbose, self.force_simulation = max_jumps, verbose, force_simulation
        self._track_step = -1.0
        self.reset()
        self.seed, self.end_time = seed, end_time

    @abstractmethod
    def _model(self) -> Model:
        """The present parameters."""

    @staticmethod
    def _inhibits(model: Model) -> bool:
        """Whether a baseline or a whole kernel, and not just a term, is negative anywhere."""
        if isinstance(model, SignedHawkes):
            exciting = stability.exciting_norms(model.parameters)
        elif any(table.extremes[0] < 0 for table in model.baselines):
            return True
        else:
            exciting = model.exciting_norms
        return bool((model.kernel_norms() < (1 - _ROUNDING) * exciting).any())

    @property
    @abstractmethod
    def n_nodes(self) -> int: ...

    @property
    def seed(self) -> int | None:
        """The seed, or -1 for none as in tick. Setting it restarts the random stream."""
        return self._seed

    @seed.setter
    def seed(self, value: int | None) -> None:
        seed = -1 if value is None else whole_number(value, "seed")
        self._seed, self._rng = seed, np.random.default_rng(None if seed < 0 else seed)

    @property
    def end_time(self) -> float | None:
        """When to stop. It can be raised between calls of `simulate`."""
        return self._end_time

    @end_time.setter
    def end_time(self, value: float | None) -> None:
        value = units.beside(value, "end_time", None)
        if value is not None and value < self.simulation_time:
            raise ValueError(
                f"This point process has already been simulated until time "
                f"{self.simulation_time:f}, you cannot set a smaller end_time ({value:f})"
            )
        self._end_time = value

    @property
    def simulation_time(self) -> float:
        """How far the run has got."""
        return self._now

    @property
    def timestamps(self) -> list[Floats]:
        """One array of event times per node."""
        if len(self._stretches) > 1:
            self._stretches = [list(map(np.concatenate, zip(*self._stretches, strict=True)))]
        return list(self._stretches[0]) if self._stretches else [np.empty(0)] * self.n_nodes

    @property
    def n_total_jumps(self) -> int:
        """The number of events so far."""
        return self._n_jumps

    @property
    def intensity_track_step(self) -> float:
        """The step at which the intensity is recorded; negative if it is not."""
        return self._track_step

    @property
    def intensity_tracked_times(self) -> Floats:
        """The multiples of the tracking step and the times of the events, in order."""
        return self._tracked()[0]

    @property
    def tracked_intensity(self) -> list[Floats]:
        """Each node's intensity at `intensity_tracked_times`; at an event, just after its jump."""
        return list(self._tracked()[1:])

    @property
    def tracked_compensator(self) -> list[Floats]:
        """Each node's compensator at its events, once `store_compensator_values` has run."""
        return self._compensators

    def track_intensity(self, intensity_track_step: float = -1.0) -> None:
        """Record the intensity from now on, in `tracked_intensity`.

        Parameters
        ----------
        intensity_track_step : float, default -1.0
            The time between two records. A negative step stops the recording.

        Raises
        ------
        ValueError
            If the step is not finite.
        """
        intensity_track_step = units.beside(intensity_track_step, "intensity_track_step", None)
        if not math.isfinite(intensity_track_step):
            raise ValueError(f"intensity_track_step must be finite, got {intensity_track_step}")
        self._track_step = intensity_track_step

    def is_intensity_tracked(self) -> bool:
        """Whether `track_intensity` is in force.

        Returns
        -------
        bool
            True if the intensity is being recorded.
        """
        return self._track_step > 0

    def store_compensator_values(self) -> None:
        """Compute `tracked_compensator` for the events so far."""
        self._compensators = list(map(np.cumsum, self._model().residuals(self._events())))

    def threshold_negative_intensity(self, allow: bool = True) -> None:
        """In tick, this allows inhibition. Here the intensity is always clipped at zero.

        Parameters
        ----------
        allow : bool, default True
            False is accepted where nothing inhibits, as it then makes no difference.

        Raises
        ------
        ValueError
            If it is False, and a kernel or a baseline is negative.
        """
        if not allow and self._inhibits(self._model()):
            raise ValueError(
                "the intensity is always clipped at zero, and that cannot be turned off"
            )

    def reset(self) -> None:
        """Forget the events. The random stream goes on from where it is."""
        self._now, self._n_jumps = 0.0, 0
        self._stretches, self._tracks, self._compensators = [], [], []
        # The kernel states at `_now`, and the process that they belong to.
        self._states: tuple[SignedHawkes, Floats] | None = None
        self._sampler = None

    def set_timestamps(self, timestamps: EventsLike, end_time: float | None = None) -> None:
        """Take some events as the run so far, so that `simulate` goes on from them.

        Parameters
        ----------
        timestamps : list of arrays
            The times of each node.
        end_time : float, optional
            How far the run has got; by default to the last event.

        Raises
        ------
        ValueError
            If the events are invalid, or their nodes are not the simulator's.
        """
        model = self._model()
        if isinstance(model, MixedHawkes):  # the check needs only the number of nodes
            model = SignedHawkes(np.zeros(self.n_nodes), np.zeros((self.n_nodes,) * 2), 1.0)
        start = None if isinstance(timestamps, EventData) else 0.0  # a run's clock starts at 0
        data = realization_for(model, timestamps, end_time, start)
        self.reset()
        self._now, self._end_time = max(float(data.starts[0]), 0.0), float(data.ends[0])
        self._extend([times.copy() for times in data.realizations[0]], self._end_time)

    def _simulate(self) -> None:
        endless = self.end_time == math.inf and self.max_jumps is not None
        end_time = None if endless else self.end_time
        limit = self.max_jumps  # tick drops a fraction
        check_limits(end_time, math.floor(limit) if limit and 0 < limit < math.inf else limit)
        model = self._model()
        if self.max_jumps is None and not self.force_simulation:
            self._require_stable(model)
        if not (model.can_start if isinstance(model, MixedHawkes) else model.baseline.any()):
            warnings.warn("Baselines have not been set, so no event can start", stacklevel=3)
        if end_time == self._now:
            message = f"This process has already been simulated until time {self._now:f}"
            warnings.warn(message, stacklevel=3)
        left = None if self.max_jumps is None else max(int(self.max_jumps) - self._n_jumps, 0)
        sampler: Any = self._sampler_of(model)
        self._states = self._sampler = None  # in case the run is interrupted
        times, nodes = sampler.run(end_time, left)
        self._extend(unmerge(times, nodes, self.n_nodes), sampler.now)
        if isinstance(model, MixedHawkes):
            self._sampler = model, sampler
        else:
            self._states = model, sampler.states

    def _require_stable(self, model: Model) -> None:
        if (radius := model.spectral_radius()) >= 1:
            # tick's tests hold the message to its own words, and so may scripts.
            raise ValueError(
                "Simulation not launched as this Hawkes process is not stable (spectral radius of "
                f"{radius:.3g}{' for its exciting part' * self._inhibits(model)}). You can "
                "use force_simulation parameter if you really want to simulate it"
            )

    def _sampler_of(self, model: Model) -> Sampler | MixedSampler:
        """A sampler that goes on from the events so far, where the last one stopped if it can."""
        if isinstance(model, MixedHawkes):
            if not self._sampler or self._sampler[0] is not model:
                return model.sampler(self._rng, self.timestamps, self._now)
            self._sampler[1].rng = self._rng
            return self._sampler[1]
        known, states = self._states or (None, None)
        sampler = model.evaluator.sampler(self._rng, self._now if known == model else 0.0)
        if known == model:
            sampler.states[:] = states
        elif self._now > 0 or self._n_jumps:
            sampler.replay(self.timestamps, self._now)
        return sampler

    def _extend(self, events: list[Floats], until: float) -> None:
        since = self._now
        self._stretches.append(events)
        self._now, self._n_jumps = until, self._n_jumps + sum(map(len, events))
        if self.is_intensity_tracked():
            times, probes = tracked_times(events, self._track_step, since, until)
            self._tracks.append(np.vstack([times, self._model().intensity(self._events(), probes)]))

    def _events(self) -> Any:
        """The events so far, as the model takes them. A run starts at 0, even if it is quiet."""
        mixed = isinstance(self._model(), MixedHawkes)
        return self.timestamps if mixed else as_events(self.timestamps, None, 0.0)

    def _to_stored(self) -> Document:
        return {name: value for name, value in vars(self).items() if name != "_sampler"}

    def _tracked(self) -> Any:
        if not self.is_intensity_tracked():
            raise ValueError(
                "Intensity has not been tracked, you should call track_intensity before simulation"
            )
        if len(self._tracks) != 1:
            self._tracks = [np.hstack([np.empty((self.n_nodes + 1, 0)), *self._tracks])]
        return self._tracks[0]
