"""The network of an automatic fit, its summary, its figures and its command."""

import json

import circuits
import numpy as np
import pytest
from scipy.stats import kstest
from spike_protocol import edge_scores, integrate_and_fire, shared_gain

from tick_inhib import AutoHawkes, SignedHawkes
from tick_inhib.core.data.events import as_events
from tick_inhib.diagnostics.auto import correlogram
from tick_inhib.plot import plot_fit, plot_network

CHAIN = SignedHawkes([1.0] * 3, [[0, 0, 0], [0.6, 0, 0], [0, 0.6, 0]], 5.0)


@pytest.fixture(scope="module")
def driven_neurons():
    events, weights = integrate_and_fire(0.15, 0, 6, 300.0)
    return AutoHawkes().fit(events), weights


@pytest.mark.slow
def test_edges_have_their_sign_size_and_time_scale_and_no_shortcut():
    network = AutoHawkes().fit(CHAIN.simulate(3000, seed=0)).network()
    assert sorted((e.source, e.target, e.sign) for e in network.edges) == [(0, 1, 1), (1, 2, 1)]
    for edge in network.edges:
        assert edge.size == pytest.approx(0.6, abs=0.1)
        assert edge.time_scale == pytest.approx(0.2, rel=0.3) and edge.peak_time < 0.1
        assert abs(edge.weight - 0.6) < 3 * edge.weight_error < 0.3
    assert network.shared_drive is None
    assert (network.process.kernel_norms() != 0).tolist() == network.mask.tolist()


def test_delayed_synapses_are_found_under_shared_drive(driven_neurons):
    learner, weights = driven_neurons
    network = learner.network()
    false, recall, _ = edge_scores(network.mask, weights)
    assert false == 0 and recall > 0.8 and 0.01 < network.shared_drive < 0.3
    for edge in (edge for edge in network.edges if edge.source != edge.target):
        assert edge.sign == np.sign(weights[edge.target, edge.source])
        assert 0.003 < edge.time_scale < 0.05
    text = " ".join(str(learner.summary()).split())
    assert "share a drive" in text and "Time scales:" in text and "excites" in text


@pytest.mark.parametrize(
    "draw",
    [
        lambda: shared_gain(0, 4, 300),
        lambda: circuits.driven([0.8, 0.8], duration=300),
        lambda: circuits.driven([0.8, -0.8, 0.8, 0.0], duration=300),
    ],
)
@pytest.mark.slow
def test_shared_drive_alone_gives_no_edge(draw):
    events, weights = draw()
    network = AutoHawkes().fit(events).network()
    assert network.shared_drive and not network.mask[~np.eye(len(weights), dtype=bool)].any()


@pytest.mark.slow
def test_the_test_of_a_kernel_keeps_its_level():
    runs = (np.sort(np.random.default_rng(seed).random(40)) for seed in range(60))
    pvalues = np.array([AutoHawkes().fit(run, 1.0).network().pvalues.item() for run in runs])
    assert np.mean(pvalues < 0.05) < 0.12 and np.mean(pvalues < 0.5) > 0.2


@pytest.mark.parametrize("in_bursts", [False, True])
def test_the_one_sided_score_is_standard_normal_under_drive(in_bursts):
    scores = []
    for seed in range(100):
        events, _ = circuits.driven([0.7, 0.7], seed, duration=60, rate=15.0)
        if in_bursts:
            events = [np.sort(np.r_[t, t + 1e-3, t + 2e-3]) for t in events]
        scores.append(correlogram.one_sided_scores(as_events(events), 0, 1, 0.02, False))
    assert all(kstest(column, "norm").pvalue > 0.005 for column in np.transpose(scores))


def test_an_effect_shows_on_its_own_side_only():
    data = as_events(CHAIN.simulate(2000, seed=0))
    assert correlogram.one_sided_scores(data, 1, 0, 0.2, True)[0] > 10
    assert correlogram.one_sided_scores(data, 0, 1, 0.2, True).max() <= 0


@pytest.mark.parametrize("n_nodes", [30, 250])
def test_a_large_network_is_drawn_whole_and_without_its_self_terms(n_nodes):
    rng = np.random.default_rng(0)
    adjacency = rng.normal(0, 0.01, (n_nodes, n_nodes)) - 50 * np.eye(n_nodes)
    figure = plot_network(SignedHawkes(np.ones(n_nodes), adjacency, 1.0))
    figure.canvas.draw()
    graph, matrix, _ = figure.axes
    title = graph.title.get_window_extent()
    assert figure.bbox.contains(*title.min) and figure.bbox.contains(*title.max)
    assert "strongest" in graph.get_title() and len(graph.patches) <= 90
    assert matrix.images[0].norm.vmax < 0.05


def test_one_slow_decay_does_not_squeeze_the_other_kernels():
    p = SignedHawkes([1.0, 1.0], [[0.3, 0.2], [0.2, 0.3]], [0.01, 100.0])
    kernels = plot_fit(p, p.simulate(300, seed=0)).axes[2]
    assert (kernels.get_xscale(), kernels.get_yscale()) == ("log", "symlog")


def test_the_command_fits_a_phy_folder_and_scores_what_it_held_out(cli, tmp_path):
    events = CHAIN.simulate(500, seed=0)
    (tmp_path / "phy").mkdir()
    np.save("phy/spike_times.npy", (np.concatenate(events) * 30_000).astype(np.uint64))
    np.save("phy/spike_clusters.npy", np.repeat([3, 7, 12], list(map(len, events))))
    (tmp_path / "phy" / "params.py").write_text("sample_rate = 30000.\n")
    files = "--plot-network", "n.png", "--plot", "f.png", "--save", "m.json"
    status, out, _ = cli("fit", "phy", "--auto", "--holdout", 0.3, *files)
    assert status == 0 and "3 -> 7" in out and "bits an event over Poisson" in out
    about = json.loads((tmp_path / "m.json").read_text())["about"]
    assert {(edge["source"], edge["target"]) for edge in about["edges"]} == {
        ("3", "7"),
        ("7", "12"),
    }
    end = max(times[-1] for times in events)
    gain = SignedHawkes.load("m.json").log_likelihood(events, since=0.7 * end)
    rates = np.array([np.sum(times <= 0.7 * end) / (0.7 * end) for times in events])
    gain -= SignedHawkes(rates, np.zeros((3, 3)), 1).log_likelihood(events, since=0.7 * end)
    expected = gain / about["holdout"]["n_events"] / np.log(2)
    assert about["holdout"]["bits_per_event"] == pytest.approx(expected, abs=1e-3)
    assert cli("check", "phy", "--model", "m.json")[0] == 0
    assert cli("forecast", "phy", "--model", "m.json", "--horizon", 1)[0] == 0
    assert cli("simulate", "--model", "m.json", "--save", "s.csv")[0] == 0
    status, _, err = cli("monitor", "s.csv", "--model", "m.json")
    assert status == 1 and "softness or a floor" in err


def test_the_command_points_to_auto_and_refuses_to_mix_it(cli):
    gaps = np.append(1 + np.random.default_rng(0).gamma(9, 0.1, 300), [0.01, 2.0])
    np.savetxt("beats.txt", gaps.cumsum())
    _, out, _ = cli("fit", "beats.txt", "--holdout", 0.3)
    assert "-inf bits" in out and " ".join(out.split()).count("fit --auto") == 1
    _, out, _ = cli("fit", "beats.txt", "--auto", "--holdout", 0.3, "--json")
    assert json.loads(out)["holdout"]["bits_per_event"] > 1
    status, _, err = cli("fit", "beats.txt", "--auto", "--decay", 2)
    assert status == 2 and "leave out --decay" in err
    assert "leaves no events" in cli("fit", "beats.txt", "--holdout", 0.1, "--end", 5000)[2]
