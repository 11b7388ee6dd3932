"""`SignedHawkes` against the reference cases and the definition."""

import copy
import json
import pickle

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paths import FIXTURES

from tick_inhib import SignedHawkes
from tick_inhib.core.intensity import recursion, zero_crossings
from tick_inhib.core.util import fastmath

CASES = json.loads((FIXTURES / "likelihood_cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
@pytest.mark.filterwarnings("ignore:The log-likelihood is -inf")
def test_reference_case(case):
    p = SignedHawkes(case["baseline"], case["adjacency"], case["decays"])
    events, end = case["events"], case["end_time"]
    close = {"rtol": 0, "atol": 1e-9}
    assert_allclose(p.log_likelihood(events, end), float(case["log_likelihood"]), **close)
    assert_allclose(p.compensator(events, [end])[:, 0], case["compensator_at_end"], **close)
    for i, expected in enumerate(case["compensator_at_events"]):
        assert_allclose(p.compensator(events, events[i])[i], expected, **close)
        assert_allclose(np.cumsum(p.residuals(events)[i]), expected, **close)
    if p.n_nodes == 1 and p.adjacency.ndim == 2 and case["log_likelihood"] != "-inf":
        silent = np.minimum(p.restart_times(events)[0], end) - events[0]
        assert_allclose(silent.sum(), case["time_at_zero"][0], **close)


@given(naive.processes(), naive.seeds, st.booleans())
@pytest.mark.filterwarnings("ignore:The log-likelihood is -inf")
def test_sweep_follows_the_definition(p, seed, tied):
    events = p.simulate(max_jumps=15, seed=seed)
    if tied:
        events = [np.ceil(2 * times) / 2 for times in events]
    end = max(np.concatenate(events)) + 1.5
    assert_allclose(p.log_likelihood(events, end), naive.log_likelihood(p, events, end), rtol=1e-9)
    t = [end, 0.0, *np.concatenate(events)[:3], end / 3]
    for i in range(p.n_nodes):
        expected = [naive.underlying(p, events, i, s) for s in t]
        assert_allclose(p.underlying_intensity(events, t)[i], expected, atol=1e-9)
        assert_allclose(p.intensity(events, t)[i], np.maximum(expected, 0), atol=1e-9)
        assert_allclose(
            p.compensator(events, t)[i, -1], naive.compensator(p, events, i, t[-1]), atol=1e-9
        )
        stretches = list(naive.running(p, events, i, 0, end + 30))
        restarts = [min(low for low, _, _ in stretches if low >= s) for s in events[i]]
        assert_allclose(p.restart_times(events)[i], restarts, atol=1e-9)
        assert_allclose(p.cooldowns(events)[i], restarts - events[i], atol=1e-9)


@given(naive.processes(), naive.seeds)
def test_derivatives_match_differences(p, seed):
    events = [p.simulate(max_jumps=25, seed=seed + r) for r in range(2)]
    ends = [max(np.concatenate(nodes)) + 0.7 for nodes in events]
    names = ("baseline", "adjacency", "decays")
    parts = [getattr(p, name) for name in names]

    def at(x):
        values = np.split(x, np.cumsum([part.size for part in parts])[:-1])
        return p.replace(
            **{n: v.reshape(o.shape) for n, v, o in zip(names, values, parts, strict=True)}
        )

    x = np.concatenate([part.ravel() for part in parts])
    slopes = naive.differences(lambda x: at(x).log_likelihood(events, ends), x)
    assert_allclose(p.gradient(events, ends), slopes, rtol=1e-5, atol=1e-5)
    bends = naive.differences(lambda x: at(x).gradient(events, ends), x, 1e-7)
    assert_allclose(p.hessian(events, ends), bends, rtol=1e-4, atol=1e-4)


def test_derivatives_of_an_impossible_event_are_refused():
    with pytest.raises(ValueError, match="node 0 falls where the intensity is zero"):
        SignedHawkes(2.85, -1.4, 1.8).gradient([0.5, 1.0, 1.01])


@given(st.lists(st.floats(0.05, 3), min_size=2, max_size=5), naive.seeds)
def test_every_crossing_is_found(spacings, seed):
    """A polynomial in exp(-t) has the roots that it is built from."""
    roots = np.cumsum(spacings) / 3
    sign = np.random.default_rng(seed).choice([-1, 1])
    weights = sign * np.polynomial.polynomial.polyfromroots(np.exp(-roots))
    work, decays = zero_crossings.workspace(len(roots)), np.arange(1.0, len(roots) + 1)
    count = zero_crossings.find_crossings(weights[0], weights[1:].copy(), decays, 20.0, work)
    assert_allclose(work[zero_crossings.CROSSINGS, :count], roots, atol=1e-6)


def test_exponential_is_as_exact_as_its_argument():
    x = np.concatenate([np.geomspace(1e-12, 699, 5000), [0.0]])
    error = np.array([fastmath.exp_negative(value) for value in x]) / np.exp(-x) - 1
    assert (np.abs(error) <= 2.3e-16 * np.maximum(x, 2)).all()
    assert fastmath.exp_negative(np.inf) == fastmath.exp_negative(1e300) == 0


def test_realizations_add_up_within_their_own_windows():
    p = SignedHawkes([1, 2], [[-3, 1.5], [0.2, 0]], [1, 4])
    runs = [[t + start for t in p.simulate(10, seed=n)] for n, start in enumerate([0, 100])]
    parts = [naive.log_likelihood(p, runs[0], 11), naive.log_likelihood(p, runs[1], 112, 100)]
    assert_allclose(p.log_likelihood(runs, [11, 112], start_times=[0, 100]), sum(parts))
    together = p.residuals(runs, start_times=[0, 100])
    assert_allclose(together[1][0], p.residuals(runs[1], start_times=100)[0])


def test_chunks_do_not_change_a_sweep(monkeypatch):
    p = SignedHawkes([1, 2], [[-3, 1.5], [0.2, 0]], [1, 4])
    events = p.simulate(50, seed=0)
    whole = p.log_likelihood(events, 50), p.restart_times(events)[0]
    monkeypatch.setattr(recursion, "_CHUNK", 7)
    assert_allclose(p.log_likelihood(events, 50), whole[0])
    assert_allclose(p.restart_times(events)[0], whole[1])


def test_a_node_without_baseline_never_restarts():
    p = SignedHawkes([0, 1], [[-5, 1], [0, 0]], 1)
    assert p.restart_times([[1.5], [1.0]])[0] == [np.inf]


def test_it_is_an_immutable_value():
    adjacency = np.array([[-1.0]])
    p = SignedHawkes([1], adjacency, 2, node_names=["a"])
    adjacency[0, 0] = 5
    assert p.adjacency[0, 0] == -1
    with pytest.raises(AttributeError):
        p.decays = 3
    for twin in (pickle.loads(pickle.dumps(p)), copy.deepcopy(p), eval(repr(p))):
        assert twin == p != p.replace(decays=3)
        assert hash(twin) == hash(p)
        with pytest.raises(ValueError, match="read-only"):
            twin.adjacency[0, 0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2], np.zeros((2, 2)), 1), "baseline of node 1 is -2"),
        (([1, 1], np.zeros((2, 2)), [1, 0]), r"got 0.0 at decays\[1\]"),
        (([1], [[np.nan]], 1), "adjacency must be finite, got nan"),
        (([1], np.zeros((2, 2)), 1), r"baseline has shape \(1,\)"),
        (([1, 1], np.zeros((2, 3)), 1), "adjacency must have shape"),
        (([1, 1], np.zeros((2, 2)), [1, 2, 3]), "decays for 2 node"),
        (([[1, 2]], [[0]], 1), "period_length must be given"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        SignedHawkes(*arguments)


@given(naive.processes())
def test_a_saved_process_comes_back_equal(tmp_path, p):
    p.save(tmp_path / "m.json")
    assert SignedHawkes.load(tmp_path / "m.json") == p
    assert [path.name for path in tmp_path.iterdir()] == ["m.json"]


def test_model_format_1_opens():
    assert SignedHawkes.load(FIXTURES / "model_v1.json") == SignedHawkes(
        [[0.5, 1.5], [1.0, 2.0]],
        [[[-1.0, 0.5], [0.25, 0.0]], [[0.0, -0.125], [0.25, 0.25]]],
        [20.0, 2.0],
        period_length=24,
        node_names=["left", "right"],
        time_unit="s",
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x80\x04pickle", "not JSON"),
        (b"[1]", "not a tick-inhib model file"),
        (b'{"format": "tick-inhib monitor", "version": 1}', "it is a 'tick-inhib monitor' file"),
        (b'{"format": "tick-inhib model", "version": 99}', "upgrade tick-inhib"),
        (b'{"format": "tick-inhib model", "version": 1}', "damaged: baseline is missing"),
    ],
)
def test_bad_model_files_are_named(tmp_path, content, message):
    (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        SignedHawkes.load(tmp_path / "m.json")


@given(st.data())
def test_any_damage_to_a_model_file_is_a_value_error(tmp_path, data):
    document = json.loads((FIXTURES / "model_v1.json").read_text())
    junk = st.recursive(
        st.none() | st.floats() | st.integers() | st.text(max_size=3),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=1), inner),
    )
    document[data.draw(st.sampled_from(sorted(document)))] = data.draw(junk)
    (tmp_path / "m.json").write_text(json.dumps(document))
    try:
        loaded = SignedHawkes.load(tmp_path / "m.json")
    except ValueError as error:
        assert "m.json" in str(error)
    else:
        assert not np.isnan(loaded.log_likelihood([[1e-3], [2e-3]]))


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "model.json").touch()
    path.chmod(mode)
    SignedHawkes(1, 0.5, 2).save(path, about={"counts": np.arange(2), "n": np.int64(3)})
    assert path.stat().st_mode & 0o777 == mode
    assert json.loads(path.read_text())["about"] == {"counts": [0, 1], "n": 3}
