"""Spikes that two units both got are reported as that, and real edges stay edges."""

import numpy as np
import pytest

from tick_inhib import AutoHawkes, ConfoundingWarning, HawkesExpKern, SignedHawkes, read_events
from tick_inhib.core.data.copies import find_copies
from tick_inhib.core.data.events import as_events

QUIET = pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")


def with_copies(seed, rate=10.0, share=0.2, lag=1e-4, jitter=0.0, clock=None):
    """Two units, of which the second also has some of the first's spikes; and their number."""
    rng = np.random.default_rng(seed)
    first, second = (np.sort(rng.uniform(1, 1 + 1500 / rate, 1500)) - 0.99 for _ in range(2))
    copies = first[rng.random(1500) < share]
    copies = copies + lag + jitter * rng.standard_normal(len(copies))
    events = [first, np.sort(np.append(second[: 1500 * (share < 1)], copies))]
    return [np.round(times / clock) * clock for times in events] if clock else events, len(copies)


def between_nodes(learner):
    return [(e.source, e.target) for e in learner.network(0.01).edges if e.source != e.target]


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"lag": -1e-4},
        {"lag": 0.0},
        {"share": 0.03},
        {"share": 1, "lag": 0.0},
        {"jitter": 2e-5},
        {"clock": 1 / 30_000},
        {"jitter": 2e-5, "clock": 1 / 30_000},
    ],
    ids=str,
)
def test_copies_are_counted(rate, how):
    for seed in range(5):
        events, number = with_copies(seed, rate, **how)
        (found,) = find_copies(as_events(events))
        assert found.n_events == pytest.approx(number, rel=0.04, abs=2)
        assert found.second == (0 if how.get("lag", 0) < 0 else 1)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_copies_are_found_in_any_unit(unit):
    events, number = with_copies(0)
    assert [c.n_events for c in find_copies(as_events([unit * t for t in events]))] == [number]


@pytest.mark.parametrize("decay", [10, 1e3, 1e6])
@pytest.mark.parametrize("weight", [0, 0.2, 0.6])
def test_a_fast_kernel_makes_no_copies(weight, decay):
    truth = SignedHawkes([1, 1], [[0, 0], [weight, 0]], decay)
    assert not any(find_copies(as_events(truth.simulate(1000, seed=s))) for s in range(10))


@pytest.mark.parametrize(
    "how", [{"lag": 2e-3, "jitter": 4e-4}, {"share": 0, "clock": 0.02}], ids=str
)
def test_a_synapse_and_a_coarse_clock_make_no_copies(how):
    assert not any(find_copies(as_events(with_copies(seed, **how)[0])) for seed in range(10))


@QUIET
@pytest.mark.parametrize("how", [{}, {"share": 1, "lag": 0.0}], ids=["a fifth", "identical"])
@pytest.mark.parametrize("kind", [HawkesExpKern, pytest.param(AutoHawkes, marks=pytest.mark.slow)])
def test_shared_spikes_are_reported_and_are_no_edge(kind, how):
    events, number = with_copies(0, **how)
    said = f"Shared spikes: {number:,} of node 0's 1,500 events come again in node 1"
    with pytest.warns(ConfoundingWarning, match=said):
        learner = kind().fit(events)
    assert between_nodes(learner) == []
    opening = " ".join(learner.summary().opening)
    assert said in opening
    assert "excites node" not in opening


@QUIET
def test_real_edges_are_found_beside_copies():
    first, second = SignedHawkes([5, 5], [[0, 0.4], [0, 0]], 50).simulate(400, seed=0)
    shared = np.append(second, first[::5] + 1e-4)
    assert between_nodes(HawkesExpKern().fit([first, shared])) == [(1, 0)]
    assert between_nodes(HawkesExpKern().fit([first, second, second])) == [(1, 0)]


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
def test_a_real_recording_has_shared_spikes_and_simulated_synapses_have_none(real_data):
    units = read_events(real_data / "spikes" / "hippocampus")
    most = max(find_copies(units), key=lambda copies: copies.n_events)
    both = np.intersect1d(units[most.first], units[most.second])
    assert most.n_events == pytest.approx(len(both), abs=2)
    cortex = np.load(real_data / "spikes" / "cortex.npz")
    assert not find_copies(as_events([cortex["time"][cortex["node"] == n] for n in range(20)]))
