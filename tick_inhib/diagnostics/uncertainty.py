"""Standard errors and intervals from the observed information, cooldown terms included."""

import contextlib
import functools
import itertools
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from tick_inhib.core.fitting import Fit
from tick_inhib.core.fitting.result import Method
from tick_inhib.core.fitting.step_bias import missing_score, slowest_decay
from tick_inhib.core.intensity.derivatives import Block, derivative_blocks
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.objective import Receiver
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import map_tasks, serial_blas
from tick_inhib.core.util.typing import Booleans, Floats, Progress

_RELATIVE_STEP = 1e-4  # of a second difference: the fourth root of rounding
_OFF_BOUND = 1.001  # a decay within this factor of a bound is on it
_THREADED_BY_BLAS = 64  # weights; BLAS gives smaller matrices one thread anyway


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A fit's estimates and standard errors, by the name of the parameter.

    A parameter that was fixed, or lies on a bound, has an error of 0. One that the events do not
    determine has an infinite error.
    """

    estimates: dict[str, Floats]
    errors: dict[str, Floats]
    edge_covariances: Floats  # (D, D, U, U): among the weights of each kernel
    lowest: dict[str, float]  # where the range of a parameter ends
    #: What would undo the bias that steps in the baseline leave in each weight; else zeros.
    corrections: Floats
    by_chance: list[int]  # the receivers whose effects a search may have found in noise

    @functools.cached_property
    def wald_pvalues(self) -> Floats:
        """For each kernel, Wald's p-value of its being zero; 1 where it has no standard error."""
        from scipy.special import chdtrc

        weights = self.estimates["adjacency"].reshape(self.edge_covariances.shape[:3])
        corrected = weights + self.corrections.reshape(weights.shape)
        varied = self.edge_covariances.diagonal(axis1=2, axis2=3) > 0
        pvalues = np.ones(weights.shape[:2])
        for i, j in np.argwhere(varied.any(axis=2)):
            terms = varied[i, j]
            covariance = self.edge_covariances[i, j][np.ix_(terms, terms)]
            own = np.column_stack([weights[i, j, terms], corrected[i, j, terms]])
            if np.isfinite(covariance).all():
                # Unbalanced, one term that is hardly determined would hide all the others.
                correlation, z = _balanced(covariance, own)
                statistic = _least_between(z.T @ np.linalg.lstsq(correlation, z)[0])
                pvalues[i, j] = chdtrc(terms.sum(), statistic)
        return pvalues

    def intervals(self, level: float) -> dict[str, Floats]:
        """Wald intervals: on the log scale for decays, and cut where a parameter's range ends.

        A weight's also covers the same interval around its corrected value. It reaches 0 if its
        receiver's gain is one that the search over decays often finds in noise.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, got {level}")
        sides = NormalDist().inv_cdf(0.5 + level / 2) * np.array([-1.0, 1.0])
        result = {}
        for name, estimate in self.estimates.items():
            centre, reach = estimate[..., None], self.errors[name][..., None] * sides
            with np.errstate(over="ignore"):
                result[name] = (
                    centre * np.exp(reach / centre) if name == "decays" else centre + reach
                )
        low, high = np.moveaxis(result["adjacency"], -1, 0)
        low += np.minimum(self.corrections, 0.0)
        high += np.maximum(self.corrections, 0.0)
        low[self.by_chance] = np.minimum(low[self.by_chance], 0.0)
        high[self.by_chance] = np.maximum(high[self.by_chance], 0.0)
        return result | {name: np.maximum(result[name], low) for name, low in self.lowest.items()}


def _least_between(products: Floats) -> float:
    """The least squared length on the line from one vector to another, from their products."""
    (first, both), (_, second) = products
    apart = first - 2 * both + second
    share = min(max((first - both) / apart, 0.0), 1.0) if apart > 1e-12 * first else 0.0
    return max(first - 2 * share * (first - both) + share**2 * apart, 0.0)


def named_parameters(process: SignedHawkes) -> dict[str, Floats]:
    named = {name: getattr(process, name) for name in ("baseline", "adjacency", "decays")}
    if shape := process.parameters.kernel.shape_parameter:
        named[shape.name] = np.array(getattr(process.kernel, shape.name))
    return named


def estimate_uncertainty(fit: Fit, progress: Progress = None) -> Uncertainty:
    """The uncertainty of an exact maximum-likelihood fit."""
    if fit.method is not Method.EXACT:
        raise ValueError(
            "standard errors need the unpenalised exact likelihood; "
            f"this fit used {fit.method.value}"
        )
    with serial_blas() if fit.layout.n_weights >= _THREADED_BY_BLAS else contextlib.nullcontext():
        return _uncertainty(fit, progress)


def _uncertainty(fit: Fit, progress: Progress) -> Uncertainty:
    process, kernel = fit.process, fit.process.parameters.kernel
    estimates, lowest = named_parameters(process), {"baseline": 0.0}
    varied = fit.free & (fit.coeffs != 0)
    # The likelihood has no maximum in a decay that steps have held at its slowest.
    is_inside = process.decays > _OFF_BOUND * slowest_decay(fit.data, process.parameters.baseline)
    varied = np.append(varied, is_inside & fit.settings.estimates_decays)
    if shape := kernel.shape_parameter:
        varied, lowest[shape.name] = np.append(varied, fit.settings.estimates_shape), shape.limit
    if not kernel.is_exponential:
        found = [_numerical_block(fit, np.concatenate(list(estimates.values()), axis=None), varied)]
    elif fit.settings.estimates_decays:
        found = derivative_blocks(fit.data, process.parameters, fit.settings.n_threads, progress)
    else:
        found = _blocks_at_given_decays(fit, progress)
    blocks = []
    for index, _, hessian in found:
        keep = varied[index] & ((index < len(fit.free)) | (hessian.diagonal() != 0))
        blocks.append((index[keep], -hessian[np.ix_(keep, keep)]))
    variances = np.where(varied, np.inf, 0.0)
    n_terms = process.parameters.weights.shape[2]
    edges = np.zeros((process.n_nodes**2, n_terms, n_terms))
    missing, corrections = missing_score(fit).ravel(), np.zeros(process.adjacency.size)
    for index, covariance in _covariances(blocks, len(varied)):
        variances[index] = covariance.diagonal()
        weights = np.flatnonzero((index >= process.baseline.size) & (index < len(fit.free)))
        places, among = index[weights] - process.baseline.size, covariance[np.ix_(weights, weights)]
        corrections[places] = np.where(np.isinf(among), 0.0, among) @ missing[places]
        edge, term = np.divmod(places, n_terms)
        a, b = np.nonzero(edge[:, None] == edge)
        edges[edge[a], term[a], term[b]] = among[a, b]
    parts = np.split(
        np.sqrt(variances), np.cumsum([value.size for value in estimates.values()])[:-1]
    )
    errors = {
        name: part.reshape(estimates[name].shape)
        for name, part in zip(estimates, parts, strict=True)
    }
    covariances = edges.reshape(process.n_nodes, -1, n_terms, n_terms)
    shifts = corrections.reshape(process.adjacency.shape)
    return Uncertainty(estimates, errors, covariances, lowest, shifts, fit.by_chance)


def _blocks_at_given_decays(fit: Fit, progress: Progress) -> list[Block]:
    """The solver's own derivatives. They leave out the decays, and are far faster on many nodes."""
    layout, coeffs = fit.layout, fit.coeffs
    likelihood = Likelihood(fit.data, layout)

    def block(node: int) -> Block:
        receiver, index = Receiver(likelihood, node), layout.index(node)
        receiver.set_decays(layout.kernel.decays_of(node, fit.process.parameters.decays))
        _, gradient, hessian = receiver.evaluate(coeffs[index], 2)
        return Block(index, -gradient, -hessian)

    return map_tasks(block, range(layout.n_nodes), fit.settings.n_threads, progress)


def _numerical_block(fit: Fit, x: Floats, varied: Booleans) -> Block:
    """The Hessian by central differences, in those of the parameters `x` that are `varied`."""
    kernel: Any = fit.process.kernel
    shapes = [kernel.shape_parameter] if kernel.shape_parameter else []
    n_rates, step_times = fit.process.baseline.size, fit.process.step_times
    limits = np.append(np.zeros(n_rates + 2), [shape.limit for shape in shapes])
    steps = _RELATIVE_STEP * np.abs(x - limits) + 1e-300

    def at(move: Floats) -> float:
        rates, (weight, decay, *values) = np.split(x + move * steps, [n_rates])
        moved = replace(kernel, **{s.name: value for s, value in zip(shapes, values, strict=True)})
        process = SignedHawkes([rates], weight, decay, kernel=moved, step_times=step_times)
        return process.evaluator.log_likelihood(fit.data)

    hessian, axes = np.zeros((len(x), len(x))), np.eye(len(x))
    for a, b in itertools.combinations_with_replacement(np.flatnonzero(varied), 2):
        if a < b < n_rates:  # no time belongs to two pieces
            continue
        along, across = axes[a] + axes[b], axes[a] - axes[b]
        if np.isfinite(change := at(along) + at(-along) - at(across) - at(-across)):
            hessian[a, b] = hessian[b, a] = change / (4 * steps[a]) / steps[b]
    return Block(np.arange(len(x)), np.zeros(len(x)), hessian)


def _covariances(blocks: list, size: int) -> list:
    """Invert an information matrix whose blocks overlap only in shared decays, block by block.

    Each block's own parameters are eliminated first, and what is left about the shared ones is
    summed. Every block then gets the others' share of it.
    """
    uses = np.bincount(np.concatenate([index for index, _ in blocks]), minlength=size)
    shared = np.flatnonzero(uses > 1)
    shares = np.zeros((len(blocks), len(shared), len(shared)))
    for share, (index, information) in zip(shares, blocks, strict=True):
        common = uses[index] > 1
        if common.any():
            coupling = information[np.ix_(~common, common)]
            inner, coupling = _balanced(information[np.ix_(~common, ~common)], coupling)
            own = coupling.T @ np.linalg.lstsq(inner, coupling)[0]
            places = np.searchsorted(shared, index[common])
            share[np.ix_(places, places)] = information[np.ix_(common, common)] - own
    result = []
    for share, (index, information) in zip(shares, blocks, strict=True):
        common = uses[index] > 1
        places = np.searchsorted(shared, index[common])
        information[np.ix_(common, common)] += (shares.sum(axis=0) - share)[np.ix_(places, places)]
        result.append((index, _inverse(information)))
    return result


def _balanced(information: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The same equations with a unit diagonal, so that rank does not depend on the units."""
    root = np.sqrt(np.abs(information.diagonal()))[:, None]
    root[root == 0] = 1.0
    return information / root / root.T, right / root


def _inverse(information: Floats) -> Floats:
    """The inverse, with infinite variance for whatever takes part in a flat direction."""
    balanced, scales = _balanced(information, np.ones((len(information), 1)))
    spectrum, axes = np.linalg.eigh(balanced)
    firm = spectrum > 1e-12
    covariance = (axes[:, firm] / spectrum[firm]) @ axes[:, firm].T * scales * scales.T
    loose = np.flatnonzero((axes[:, ~firm] ** 2).sum(axis=1) > 1e-8)
    covariance[loose, loose] = np.inf
    return covariance
