"""The prior on whole kernels, learned from the events by marginal likelihood (empirical Bayes).

A kernel is zero, or belongs to one of a few classes. Within a class it is a sum of given shapes,
each with a normal weight of mean zero and its own variance. So the events decide how many kernels
are not zero, how large those are, and at which time scales they act. A baseline's deviations from
its mean are treated in the same way.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Floats

_CLASSES = 3  # at most: weak, middling and strong kernels, or fast and slow ones
_KERNELS_PER_CLASS = 8  # a further class needs so many more kernels to learn its variances from
_SPACING = 30.0  # the ratio of adjacent classes' variances at the start
_STEPS = 10  # on one round's evidence; the next round goes on from there
_LEAST = 1e-5  # of a shape's variance times its precision, from where it can still grow back
_MOST_CHANGE = 10.0  # of a variance in one step
#: A direction in which the prior leaves less than this share of the estimate is dropped.
_NEGLIGIBLE = 0.01


class Evidence(NamedTuple):
    """What the events say of G kernels of K terms, each with the others left to their priors.

    The log-likelihood of a kernel a is ``pulls @ a - a @ precisions @ a / 2``.
    """

    precisions: Floats  # (G, K, K)
    pulls: Floats  # (G, K)

    @classmethod
    def join(cls, parts: "list[Evidence]") -> "Evidence":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: "np.ndarray | list[int]") -> "Evidence":
        return Evidence(self.precisions[index], self.pulls[index])

    def scaled(self, units: Floats) -> "Evidence":
        """For kernels that are measured in `units`, one for each."""
        return Evidence(self.precisions * units[:, None, None] ** 2, self.pulls * units[:, None])

    def along(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Each kernel's z-value along each shape, and the precision of that shape's weight."""
        precisions = np.maximum(((self.precisions @ shapes) * shapes).sum(axis=1), 1e-9)
        return self.pulls @ shapes / np.sqrt(precisions) * (precisions > 1e-9), precisions

    def posterior(self, priors: Floats) -> Floats:
        """The posterior covariances under normal priors, which may be singular."""
        inner = np.eye(self.pulls.shape[1]) + priors @ self.precisions
        return np.asarray(np.linalg.solve(inner, priors), dtype=float)


class _Fitted(NamedTuple):
    """The kernels under one class, whose covariance is ``factor @ factor.T``."""

    factor: Floats  # (K, R)
    gains: Floats  # (G,): the log marginal likelihood, over that of a kernel of zero
    inverses: Floats  # (G, R, R): the posterior covariance of the factor's weights
    coupled: Floats  # (G, K, R): the precisions times the factor
    left: Floats  # (G, K): the pull that is left at the posterior mean


def _within_class(evidence: Evidence, shapes: Floats, variances: Floats) -> _Fitted:
    factor = np.asarray(np.linalg.qr((shapes * np.sqrt(variances)).T, mode="r")).T
    coupled = evidence.precisions @ factor
    inner = factor.T @ coupled + np.eye(factor.shape[1])
    inverses, pulls = np.linalg.inv(inner), evidence.pulls @ factor
    means = (inverses @ pulls[..., None])[..., 0]
    gains = ((means * pulls).sum(axis=1) - np.linalg.slogdet(inner)[1]) / 2
    left = evidence.pulls - (coupled @ means[..., None])[..., 0]
    return _Fitted(factor, gains, inverses, coupled, left)


class Shrinkage(NamedTuple):
    """What a prior makes of each of G kernels."""

    factors: list[Floats]  # a normal prior, as ``factor @ z`` for standard normal z
    slabs: Floats  # (G, K, K): the prior covariance if the kernel is known not to be zero


class Prior:
    """The prior of one group of kernels, such as those between different nodes.

    `shapes` has a column for each, of peak 1. `n_left_out` further kernels count as zero.
    """

    def __init__(self, shapes: Floats, evidence: Evidence, n_left_out: int = 0) -> None:
        self._shapes, self._n_left_out = shapes, n_left_out
        n_classes = min(1 + len(evidence.pulls) // _KERNELS_PER_CLASS, _CLASSES)
        # A shape that the events say nothing about starts near the size of the mean rate.
        precisions = evidence.along(shapes)[1] + 1.0
        self._least = _LEAST / precisions.max(axis=0)
        sizes = _SPACING ** (np.arange(n_classes) - (n_classes - 1) / 2)
        self._variances = 3 * sizes[:, None] / precisions.mean(axis=0)
        self._shares = np.append(np.full(n_classes, 0.5 / n_classes), 0.5)  # the last is of zeros
        self._costs = np.zeros(n_classes)

    def learn(self, evidence: Evidence) -> None:
        """Steps of expectation and maximisation, with MacKay's update for the variances."""
        shapes = self._shapes
        for _ in range(_STEPS):
            fits, chances = self._classify(evidence)
            for c, (fit, weights) in enumerate(zip(fits, chances[:-1] + 1e-200, strict=True)):
                seen = weights @ (fit.left @ shapes) ** 2
                explained = weights[:, None, None] * fit.coupled @ fit.inverses
                spread = np.tensordot(weights, evidence.precisions, 1)
                spread -= np.tensordot(explained, fit.coupled, ([0, 2], [0, 2]))
                expected = np.maximum(((spread @ shapes) * shapes).sum(axis=0), 1e-280)
                # Noise lends some shape a variance. So each one in use costs the log of the number
                # to choose from (the risk inflation criterion), which the class's kernels share.
                size = weights.sum()
                used = np.minimum(self._variances[c] * expected / min(size, 1.0), 1.0)
                price = math.log(1 + len(expected)) / max(size, 1.0)
                self._costs[c] = price * used.sum()
                ratios = seen / (expected * (1 + 2 * price * (1 - used)))
                ratios = ratios.clip(1 / _MOST_CHANGE, _MOST_CHANGE)
                self._variances[c] = np.maximum(self._variances[c] * ratios, self._least)
            counts = chances.sum(axis=1) + 1 / len(chances)
            counts[-1] += self._n_left_out + 1
            self._shares = counts / counts.sum()

    def _classify(self, evidence: Evidence) -> tuple[list[_Fitted], Floats]:
        """Each class's fit, and each kernel's chance of each class and last of being zero."""
        fits = [_within_class(evidence, self._shapes, row) for row in self._variances]
        gains = [fit.gains - cost for fit, cost in zip(fits, self._costs, strict=True)]
        logs = np.array([*gains, np.zeros(len(evidence.pulls))]) + np.log(self._shares)[:, None]
        chances = np.exp(logs - logs.max(axis=0))
        return fits, chances / chances.sum(axis=0)

    def shrinkage(self, evidence: Evidence, before: Floats, damping: float) -> Shrinkage:
        """For each kernel, the normal prior that has the same posterior mean as the mixture.

        That keeps each receiver's problem convex. A kernel without support gets no directions, and
        is exactly 0. Kernels that can stand in for each other would all enter and leave together,
        so a share `damping` of the effect of the covariances `before` is kept.
        """
        fits, chances = self._classify(evidence)
        posterior, slabs = damping * evidence.posterior(before), np.zeros_like(before)
        nonzero = chances[:-1, :, None, None] + 1e-200
        for fit, chance in zip(fits, nonzero, strict=True):
            posterior += (1 - damping) * chance * (fit.factor @ fit.inverses @ fit.factor.T)
            slabs += chance / nonzero.sum(axis=0) * (fit.factor @ fit.factor.T)
        spectrum, axes = np.linalg.eigh(posterior)
        roots = axes * np.sqrt(np.maximum(spectrum, 0.0))[:, None]
        kept, turns = np.linalg.eigh(roots.transpose(0, 2, 1) @ evidence.precisions @ roots)
        factors = roots @ turns / np.sqrt(np.maximum(1 - kept, 1e-9))[:, None]
        return Shrinkage([f[:, k > _NEGLIGIBLE] for f, k in zip(factors, kept, strict=True)], slabs)
