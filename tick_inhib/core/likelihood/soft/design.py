"""One receiver's negative log-likelihood under a soft link, with its derivatives."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tick_inhib.core.kernels.link import EXPONENTIAL_BELOW
from tick_inhib.core.likelihood.soft import passes
from tick_inhib.core.likelihood.soft.mesh import Mesh
from tick_inhib.core.likelihood.soft.population import Population
from tick_inhib.core.util.typing import Floats

_KEPT_FOR = 4  # evaluations, which together cost about as much as one Hessian of the compensator


class _AtEvents(NamedTuple):
    logs: Floats  # of the intensity
    ratios: Floats  # their first derivatives
    bends: Floats  # and minus their second


class Terms(NamedTuple):
    value: float
    gradient: Floats
    point_bends: Floats  # second derivatives in the underlying intensity at each point
    event_bends: Floats


class SoftDesign:
    """Intensities, and the softness, are in units of the receiver's mean rate.

    The coefficients are K jumps for each of the mesh's sources, K more that every node adds
    if there is a `population`, and one for each feature of the baseline.
    """

    def __init__(self, mesh: Mesh, node: int, population: Population | None = None) -> None:
        self.mesh, self.softness = mesh, 1.0
        self.rate = mesh.data.predicted[node] / mesh.data.duration
        times, self._stops = mesh.arrivals(node)
        self.shape = len(mesh.sources), len(mesh.decays)
        # The features of the population are plain columns, at the points and at the events.
        self._columns = np.empty((0, len(mesh.widths)))
        self._event_columns = np.empty((0, len(self._stops)))
        if population is not None:
            points = [mesh.point_times(r) for r in range(len(times))]
            self._columns, self._event_columns = map(population.just_before, (points, times))
        self._jumps = slice(math.prod(self.shape))
        self._shared = slice(self._jumps.stop, self._jumps.stop + len(self._columns))
        self.levels = slice(self._shared.stop, self._shared.stop + mesh.baseline.n_features)
        self.size = self.levels.stop
        self._widths = mesh.widths * self.rate

    def terms(self, coeffs: Floats) -> Terms:
        """The value and the gradient, with what the two parts of the Hessian are made from."""
        value, slopes, bends, events = self._at(coeffs, fisher=False)
        gradient = self._sums(slopes, -events.ratios)
        return Terms(value, gradient, bends, events.bends)

    def compensator(self, coeffs: Floats) -> float:
        """The number of events that these coefficients expect."""
        value, _, _, events = self._at(coeffs, fisher=False)
        return value + float(events.logs.sum())

    def compensator_hessian(self, terms: Terms, matrix: Floats) -> Floats:
        """Its Hessian in coefficients z, of which the design's are ``matrix @ z``."""
        events, shared = np.zeros(len(self._stops)), bool(matrix[self._shared].any())
        return matrix.T @ self._gram(terms.point_bends, events, shared) @ matrix

    def information(self, coeffs: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient, and the mean of two estimates of Fisher's information.

        One is expected under the model and the other is summed over the events. With O events
        where E are expected, their mean gives z^2 = 2 (O - E)^2 / (O + E), which stays close to
        the likelihood ratio's even for rare events. Either alone can be many times too sure.
        """
        value, slopes, bends, events = self._at(coeffs, fisher=True)
        gradient = self._sums(slopes, -events.ratios)
        return value, gradient, self._gram(bends / 2, events.ratios**2 / 2)

    @cached_property
    def event_features(self) -> Floats:
        """A row for each of the receiver's events."""
        features = np.empty((len(self._stops), *self.shape[::-1]))
        passes.fill_features(self.mesh.cells, self._stops, np.zeros(self.shape[::-1]), features)
        baseline = self.mesh.baseline
        rows = baseline.levels(np.eye(baseline.n_features)).T[self.mesh.cells.pieces[self._stops]]
        flat = features.transpose(0, 2, 1).reshape(len(features), -1)
        return np.hstack([flat, self._event_columns.T, rows])

    def _at(self, coeffs: Floats, fisher: bool) -> tuple[float, Floats, Floats, _AtEvents]:
        cells, jumps = self.mesh.cells, coeffs[self._jumps].reshape(self.shape)
        (points, slopes, bends), ends = np.empty((3, len(self._widths))), np.empty(len(cells.slots))
        levels = self.mesh.baseline.levels(coeffs[self.levels])
        passes.forward(cells, jumps, levels, np.zeros(self.shape[1]), points, ends)
        underlying = ends[self._stops]
        if len(self._columns):
            points += coeffs[self._shared] @ self._columns
            underlying += coeffs[self._shared] @ self._event_columns
        compensator = passes.link(points, self._widths, self.softness, slopes, bends, fisher)
        events = log_link(underlying, self.softness)
        return compensator - float(events.logs.sum()), slopes, bends, events

    def _sums(self, points: Floats, events: Floats) -> Floats:
        """Each feature's sum against weights at the points and at the events."""
        sums = self._recursive_sums(points, events)
        sums[self._shared] = self._columns @ points + self._event_columns @ events
        return sums

    def _recursive_sums(self, points: Floats, events: Floats) -> Floats:
        """The same without the population."""
        sums, state = np.zeros(self.size), np.zeros(self.shape[1])
        jumps, by_piece = (
            sums[self._jumps].reshape(self.shape),
            np.zeros(self.mesh.baseline.n_pieces),
        )
        passes.backward(self.mesh.cells, points, self._by_cell(events), state, jumps, by_piece)
        sums[self.levels] = self.mesh.baseline.sums(by_piece)
        return sums

    def _by_cell(self, events: Floats) -> Floats:
        return np.bincount(self._stops, events, len(self.mesh.cells.slots)).view(float)

    @cached_property
    def _block_features(self) -> Floats:
        """The features at the start of each block of cells."""
        cells = self.mesh.cells
        stops = np.arange(passes.BLOCK - 1, len(cells.slots) - 1, passes.BLOCK)
        features = np.zeros((len(stops) + 1, *self.shape[::-1]))
        passes.fill_features(cells, stops, np.zeros(self.shape[::-1]), features[1:])
        return features

    def _gram(self, points: Floats, events: Floats, shared: bool = True) -> Floats:
        """The sums of each product of two features; of the population's only if `shared`."""
        (n_sources, size), cells, ends = self.shape, self.mesh.cells, self._by_cell(events)
        n_pieces, jumps, levels = self.mesh.baseline.n_pieces, self._jumps, self.levels
        out = passes.Products(
            np.zeros((n_sources, size, size, n_sources)),
            np.zeros((n_sources, size * size)),
            np.zeros((n_pieces, size, n_sources)),
            np.zeros(n_pieces),
            self._block_features.copy(),
            np.zeros(size * size),
            np.empty((passes.BLOCK, size * size)),
            np.empty((passes.BLOCK, size)),
        )
        passes.sum_products(cells, points, ends, out)
        earlier, each = out.earlier.transpose(0, 2, 3, 1), np.arange(n_sources)
        earlier[each, :, each] += out.same.reshape(-1, size, size) / 2
        half = np.zeros((self.size, self.size))
        half[jumps, jumps] = earlier.reshape(jumps.stop, -1)
        half[levels, jumps] = self.mesh.baseline.sums(
            out.by_piece.transpose(0, 2, 1).reshape(n_pieces, -1)
        )
        half[levels, levels] = self.mesh.baseline.products(out.totals / 2)
        if shared and len(self._columns):
            at_points, at_events = self._columns * points, self._event_columns * events
            half[self._shared] = list(map(self._recursive_sums, at_points, at_events))
            own = at_points @ self._columns.T + at_events @ self._event_columns.T
            half[self._shared, self._shared] = own / 2
        return half + half.T


class StandardisedDesign:
    """The `Objective` in coefficients z with a standard normal prior, which the solver adds.

    The design's own are ``origin + matrix @ z``. Of the Hessian, the events' part is cheap and
    changes fast, and the compensator's is dear and changes slowly, so that is kept for some steps.
    """

    def __init__(self, design: SoftDesign, origin: Floats, matrix: Floats) -> None:
        self._design, self._origin, self._matrix = design, origin, matrix
        self._rows = design.event_features @ matrix
        self._best, self._age, self._compensator = math.inf, _KEPT_FOR, np.empty(0)

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        terms, size = self._design.terms(self._origin + self._matrix @ coeffs), len(coeffs)
        gradient[:] = terms.gradient @ self._matrix
        objective = terms.value + float(coeffs @ coeffs) / 2
        self._age += 1
        if order >= 2 and objective <= self._best:  # the solver would not take any other step
            self._best = objective
            if self._age >= _KEPT_FOR:
                self._compensator = self._design.compensator_hessian(terms, self._matrix)
                self._age = 0
            rows = self._rows * np.sqrt(terms.event_bends)[:, None]
            hessian[:size, :size] = self._compensator + rows.T @ rows
        return terms.value


def log_link(underlying: Floats, softness: float) -> _AtEvents:
    """The log of the softplus, and its derivatives."""
    exact = underlying / softness
    z = np.maximum(exact, EXPONENTIAL_BELOW)
    value = np.logaddexp(0.0, z)
    ratios = np.exp(z - value) / value / softness
    bends = np.maximum(ratios * (ratios - np.exp(-value) / softness), 0.0)
    return _AtEvents(np.log(softness * value) + (exact - z), ratios, bends)


def mean_level(softness: float) -> float:
    """The underlying intensity at which the softplus equals the mean rate."""
    return 1 + softness * math.log(slope_at_mean(softness))


def slope_at_mean(softness: float) -> float:
    """That of the softplus where it equals the mean rate."""
    return -math.expm1(-1 / softness)
