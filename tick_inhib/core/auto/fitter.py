"""An automatic fit from start to end: time scales, a baseline, then every kernel and the link."""

import math

import numpy as np

from tick_inhib.core.auto import baselines, link_choice
from tick_inhib.core.auto.designs import Designs, require_memory
from tick_inhib.core.auto.lags import Lags
from tick_inhib.core.auto.result import AutoFit, as_process, unconverged, unit_of
from tick_inhib.core.auto.rounds import Rounds
from tick_inhib.core.auto.shapes import spanning_decays
from tick_inhib.core.data import windows
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import EVENT_CHECKS
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import serial_blas, thread_count
from tick_inhib.core.util.typing import Progress

#: A receiver follows every node up to this many. Beyond, a round costs the events times the square
#: of the sources that it follows, and that is held near `_WORK`, within these limits.
_ALL_SOURCES, _WORK, _SOURCES = 40, 4e7, (16, 32)
_FIRST_ROUNDS = 2  # on each form of baseline, with the other nodes as one population
#: Rounds with all kernels. They stop once the evidence moves by less than this for each event.
_LEAST_ROUNDS, _MOST_ROUNDS, _SETTLED = 2, 10, 2e-4
#: Past this many events times sources they stop sooner, as the last ones gain under 0.01 bits.
_LARGE, _ROUNDS_IF_LARGE = 2e5, 5
_TOLERANCE = 1e-3  # of log-likelihood, in the last solve
_FIRST_SHARE = 0.2  # of the time, roughly, for the progress bar
#: A trend takes the place of the time scales down to this share of the slowest, as the events could
#: not tell them apart; but not of those within this many gaps of the busiest node.
_BESIDE_TREND, _GAPS_BESIDE_TREND = 0.1, 2.0
_TIME_SCALES_PER_STEP = 16  # steps that are given do so too, in about the same proportion
#: A trend's last step holds for ever, whereas slow kernels follow a rate that keeps changing. So a
#: trend that is frozen before this last share of the record must predict that as well as they do.
_AHEAD = 0.2
#: Unless it alone has this share of their gain: then most of their excitation is false, and it may
#: lose this much for each event, which is twice what freezing a steady twentyfold rise does.
_MOSTLY, _MOST_LOSS_AHEAD = 0.5, 0.2


@serial_blas()
def fit_auto(
    data: EventData,
    n_threads: int = 1,
    progress: Progress = None,
    steps: Baseline | None = None,
    checked: bool = True,
) -> AutoFit:
    """Fit `data`, with the baseline's `steps` if they are known.

    The result holds the warnings, and the caller raises them. It has none unless `checked`.
    """
    data.require_events()
    n_sources, n_threads = data.n_nodes, thread_count(n_threads)
    if n_sources > _ALL_SOURCES:
        n_sources = int(np.clip(math.sqrt(_WORK / data.n_events), *_SOURCES))
    require_memory(data, n_sources, n_threads)
    shortest, longest, sources = Lags(data).survey(n_sources)
    bar = _Bar(progress)
    if steps is None:
        rounds = _with_best_baseline(data, shortest, longest, n_threads, bar)
    else:
        bar.expect(_FIRST_ROUNDS + 1, _FIRST_SHARE)
        candidate = baselines.given(steps) if steps.step_times else baselines.CONSTANT
        beside_steps = data.duration / steps.n_pieces / _TIME_SCALES_PER_STEP
        slowest = min(max(beside_steps, _beside_trend(data, shortest, longest)), longest)
        rounds = _first_rounds(data, candidate, (shortest, slowest), n_threads, bar)
    rounds.receivers = [r.with_sources(sources[r.node]) for r in rounds.receivers]
    most = _ROUNDS_IF_LARGE if data.n_events * n_sources > _LARGE else _MOST_ROUNDS
    bar.expect(most + 1, 1 - _FIRST_SHARE)
    rounds.solve()
    change = math.inf
    for done in range(most):
        before, refined = rounds.log_evidence, rounds.refine_mesh()
        if done or data.n_nodes == 1:  # a kernel that is still missing would bend the link
            rounds.learn_softness()
        rounds.learn_priors()
        if n_sources < data.n_nodes:
            rounds.drop_idle_sources()
        settled = done >= _LEAST_ROUNDS and change < _SETTLED * data.n_events and not refined
        if settled or done == most - 1:
            rounds.solve(_TOLERANCE)
            break
        rounds.solve()
        change = abs(rounds.log_evidence - before)
    while rounds.refine_mesh():
        rounds.solve(_TOLERANCE)
    if progress:
        progress(1.0)
    return _conclude(rounds, n_sources, steps, checked)


class _Bar:
    """Turns the share of each round that is done into that of all the work."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done, self._round = progress, 0.0, 0.0

    def expect(self, n_rounds: int, share: float) -> None:
        self._round = share / n_rounds

    def advance(self, share: float) -> None:
        if self._progress:
            self._progress(min(self._done + share * self._round, 0.99))
        self._done += self._round * (share == 1)


def _with_best_baseline(
    data: EventData, shortest: float, longest: float, n_threads: int, bar: _Bar
) -> Rounds:
    """The first rounds, on the form of baseline that has the most evidence."""
    candidates, tried = [baselines.CONSTANT, *baselines.propose(data)], []
    bar.expect(len(candidates) * (_FIRST_ROUNDS + 1), _FIRST_SHARE)
    for candidate in candidates:
        is_trend = candidate.baseline.step_times and not _are_trials(data)
        slowest = _beside_trend(data, shortest, longest) if is_trend else longest
        tried.append(_first_rounds(data, candidate, (shortest, slowest), n_threads, bar))
    ranked = sorted(tried, key=lambda rounds: -rounds.log_evidence)
    return next(rounds for rounds in ranked if _holds_ahead(rounds, tried[0]))


def _beside_trend(data: EventData, shortest: float, longest: float) -> float:
    """The slowest time scale that is kept."""
    gap = data.duration / data.counts.max()
    return min(max(_BESIDE_TREND * longest, _GAPS_BESIDE_TREND * gap, shortest), longest)


def _first_rounds(
    data: EventData,
    candidate: baselines.Candidate,
    time_scales: tuple[float, float],
    n_threads: int,
    bar: _Bar,
) -> Rounds:
    designs = Designs(data, spanning_decays(*time_scales, data.n_nodes), candidate.baseline)
    rounds = Rounds(designs, candidate, n_threads, bar.advance)
    rounds.solve()
    for _ in range(_FIRST_ROUNDS):
        rounds.learn_priors()
        rounds.solve()
    return rounds


def _are_trials(data: EventData) -> bool:
    """Whether the realizations cover the same times, so that each meets a baseline's steps anew."""
    return bool(data.duration > 2 * (data.ends.max() - data.starts.min()))


def _holds_ahead(rounds: Rounds, constant: Rounds) -> bool:
    """Whether a trend, frozen near the end, would have predicted the rest well enough."""
    data, steps = rounds.designs.data, rounds.designs.baseline.step_times
    first, last = data.starts.min(), data.ends.max()
    if not steps or _are_trials(data):
        return True
    cut = last - _AHEAD * (last - first)
    late = windows.hold_out(data, cut)
    stepped, steady = (_process(each, _floor(each)) for each in (rounds, constant))
    n_steps = int(np.searchsorted(steps, cut))
    frozen = stepped.replace(
        baseline=stepped.baseline[:, : n_steps + 1], step_times=steps[:n_steps]
    )
    loss = steady.evaluator.log_likelihood(late) - frozen.evaluator.log_likelihood(late)
    if rounds.candidate.gain < _MOSTLY * constant.log_evidence:
        return loss <= 0
    return loss <= _MOST_LOSS_AHEAD * late.predicted.sum() + math.log(data.n_events)


def _floor(rounds: Rounds) -> float:
    return link_choice.best_floor(np.concatenate([own.left_out for own in rounds.assessments]))


def _process(rounds: Rounds, floor: float) -> SignedHawkes:
    designs = rounds.designs
    return as_process(rounds.receivers, designs.data, designs.decays, designs.baseline, floor)


def _conclude(rounds: Rounds, n_sources: int, steps: Baseline | None, checked: bool) -> AutoFit:
    data, floor = rounds.designs.data, _floor(rounds)
    process = _process(rounds, floor)
    errors = np.full(process.parameters.piece_rates.shape, 1 / data.duration)
    for receiver, own in zip(rounds.receivers, rounds.assessments, strict=True):
        errors[receiver.node] = unit_of(receiver, data, floor) * np.sqrt(own.level_variances)
    n_parameters = float(sum(own.n_parameters for own in rounds.assessments))
    errors = errors.reshape(process.baseline.shape)
    fit = AutoFit(
        process, data, [], rounds.receivers, n_sources, floor, n_parameters, errors, fit_auto, steps
    )
    if checked:
        fit.warnings.extend(warning for check in EVENT_CHECKS for warning in check(fit))
        fit.warnings.extend(unconverged(rounds.receivers, data))
    return fit
