"""Standard errors and intervals from the observed information, cooldown terms included."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from tick_inhib.core.fitting import Fit
from tick_inhib.core.kernels.power_law import PowerLaw
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import map_nodes
from tick_inhib.core.util.typing import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A parameter that was fixed, or lies on a bound, has an error of 0; one that the events do
    not determine has an infinite one."""

    estimates: dict[str, Floats]
    errors: dict[str, Floats]
    edge_covariances: Floats  # (D, D, U, U): among the weights of each kernel

    @functools.cached_property
    def wald_pvalues(self) -> Floats:
        """For each kernel, Wald's p-value of its being zero; 1 where it has no standard error."""
        from scipy.special import chdtrc

        weights = self.estimates["adjacency"].reshape(self.edge_covariances.shape[:3])
        varied = self.edge_covariances.diagonal(axis1=2, axis2=3) > 0
        pvalues = np.ones(weights.shape[:2])
        for i, j in np.argwhere(varied.any(axis=2)):
            terms = varied[i, j]
            covariance, own = (
                self.edge_covariances[i, j][np.ix_(terms, terms)],
                weights[i, j, terms],
            )
            if np.isfinite(covariance).all():
                pvalues[i, j] = chdtrc(terms.sum(), own @ np.linalg.lstsq(covariance, own)[0])
        return pvalues

    def intervals(self, level: float) -> dict[str, Floats]:
        """Wald intervals: on the log scale for decays, and cut where a parameter's range ends."""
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
        result["baseline"] = np.maximum(result["baseline"], 0.0)
        if "exponent" in result:
            result["exponent"] = np.maximum(result["exponent"], 1.0)
        return result


def named_parameters(process: SignedHawkes) -> dict[str, Floats]:
    named = {name: getattr(process, name) for name in ("baseline", "adjacency", "decays")}
    if isinstance(process.kernel, PowerLaw):
        named["exponent"] = np.array(process.kernel.exponent)
    return named


def uncertainty(fit: Fit, progress: Callable[[float], None] | None = None) -> Uncertainty:
    """The uncertainty of an exact maximum-likelihood fit."""
    if fit.method != "exact likelihood":
        raise ValueError(
            f"standard errors need the unpenalised exact likelihood; this fit used {fit.method}"
        )
    process = fit.process
    estimates = named_parameters(process)
    varied = fit.free & (fit.coeffs != 0)
    varied = np.append(varied, np.full(process.decays.size, fit.settings.estimates_decays))
    if process.kernel is None:
        hessians = [
            (block[0], block[2])
            for block in process._derivative_blocks(fit.data, _spreading(fit, progress))
        ]
    else:
        varied = np.append(varied, fit.settings.exponent is None)
        point = np.concatenate(list(estimates.values()), axis=None)
        hessians = [(np.arange(4), _power_law_hessian(fit, point, varied))]
    blocks = []
    for index, hessian in hessians:
        keep = varied[index] & ((index < len(fit.free)) | (hessian.diagonal() != 0))
        blocks.append((index[keep], -hessian[np.ix_(keep, keep)]))
    variances = np.where(varied, np.inf, 0.0)
    n_terms = process.adjacency.size // process.n_nodes**2
    edges = np.zeros((process.n_nodes**2, n_terms, n_terms))
    for index, covariance in _covariances(blocks, len(varied)):
        variances[index] = covariance.diagonal()
        weights = np.flatnonzero((index >= process.baseline.size) & (index < len(fit.free)))
        edge, term = np.divmod(index[weights] - process.baseline.size, n_terms)
        a, b = np.nonzero(edge[:, None] == edge)
        edges[edge[a], term[a], term[b]] = covariance[weights[a], weights[b]]
    parts = np.split(
        np.sqrt(variances), np.cumsum([value.size for value in estimates.values()])[:-1]
    )
    errors = {
        name: part.reshape(estimates[name].shape)
        for name, part in zip(estimates, parts, strict=True)
    }
    return Uncertainty(estimates, errors, edges.reshape(process.n_nodes, -1, n_terms, n_terms))


def _spreading(fit: Fit, progress: Callable[[float], None] | None) -> Callable[..., list[Any]]:
    """Runs a function of each node on the fit's threads, and reports as they finish."""
    done = itertools.count(1)

    def counted(work: Callable[[int], Any], node: int) -> Any:
        result = work(node)
        if progress:
            progress(next(done) / fit.data.n_nodes)
        return result

    return lambda work: map_nodes(
        functools.partial(counted, work), fit.data.n_nodes, fit.settings.n_threads
    )


def _power_law_hessian(fit: Fit, x: Floats, varied: Booleans) -> Floats:
    """By central differences in those of (baseline, adjacency, decay, exponent) that vary."""
    steps = 1e-4 * np.abs(x - [0, 0, 0, 1]) + 1e-300

    def at(move: Floats) -> float:
        *parameters, exponent = x + move * steps
        return SignedHawkes(*parameters, kernel=PowerLaw(exponent))._log_likelihood(fit.data)

    hessian, axes = np.zeros((4, 4)), np.eye(4)
    for a, b in itertools.combinations_with_replacement(np.flatnonzero(varied), 2):
        along, across = axes[a] + axes[b], axes[a] - axes[b]
        change = at(along) + at(-along) - at(across) - at(-across)
        hessian[a, b] = hessian[b, a] = (
            change / (4 * steps[a]) / steps[b] if np.isfinite(change) else 0.0
        )
    return hessian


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
            solved = np.linalg.lstsq(*_balanced(information[np.ix_(~common, ~common)], coupling))[0]
            own = _balanced(information[np.ix_(~common, ~common)], coupling)[1].T @ solved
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
