import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tick_inhib import SignedHawkes

NAMED = SignedHawkes([1, 2], [[-1, 0.5], [0, 0.2]], [2, 5], node_names=["left", "right, far"])


def test_the_demo_fits_the_grasshopper(cli):
    status, out, _ = cli("demo", "--plot", "fit.png")
    assert status == 0
    assert (
        "-1.53" in out and "3680.99" in out and "Events inhibit later events for about 5.3" in out
    )
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert re.search(r"Fri 08 Feb 1\d:\d\d  rate fell", out)


def test_simulate_fit_and_check_go_round(cli):
    NAMED.save("true.json")
    assert (
        cli("simulate", "--model", "true.json", "--end-time", 9000, "--seed", 1, "--save", "e.csv")[
            0
        ]
        == 0
    )
    status, out, _ = cli("fit", "e.csv", "--node", "node", "--json", "--save", "fit.json")
    fitted, events = json.loads(out), NAMED.simulate(9000, seed=1)
    assert status == 0 and fitted["n_events"] == sum(map(len, events))
    assert fitted["node_names"] == ["left", "right, far"]
    assert_allclose(fitted["adjacency"], NAMED.adjacency, atol=0.1)
    assert fitted["log_likelihood"] == pytest.approx(
        SignedHawkes.load("fit.json").log_likelihood(events)
    )
    checked = json.loads(
        cli("check", "e.csv", "--node", "node", "--model", "true.json", "--json")[1]
    )
    assert checked["log_likelihood"] == pytest.approx(NAMED.log_likelihood(events), abs=1e-9)
    assert checked["pvalue"] > 0.05


def test_simulate_prints_csv_or_json(cli):
    SignedHawkes(2, -1, 3).save("m.json")
    lines = cli("simulate", "--model", "m.json", "--seed", 0)[1].split()
    times = json.loads(cli("simulate", "--model", "m.json", "--seed", 0, "--json")[1])["events"][0]
    assert lines[0] == "time" and list(map(float, lines[1:])) == times and len(times) == 1000


def test_check_names_impossible_events(cli):
    SignedHawkes(2.85, -1.4, 1.8).save("m.json")
    np.savetxt("e.txt", [0.5, 1.0, 1.01])
    assert "intensity is zero, at 1.01" in cli("check", "e.txt", "--model", "m.json")[1]
    checked = json.loads(cli("check", "e.txt", "--model", "m.json", "--json")[1])
    assert checked["log_likelihood"] is None and checked["impossible"][0]["time"] == 1.01


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", "e.txt", "--decay", "-1"], "decays must be positive"),
        (["fit", "e.txt", "--save", "e.txt"], "would be overwritten"),
        (["fit", "e.txt", "--save", "absent/m.json"], "does not exist"),
        (["fit", "e.txt", "--plot", "fit.doc"], "must end in .png"),
        (["fit", "e.txt", "--wrong"], "No such option"),
        (["check", "e.txt", "--model", "e.txt"], "not a model file"),
        (["simulate", "--model", "wild.json"], "--force"),
    ],
)
def test_an_error_is_one_line(cli, arguments, cause):
    np.savetxt("e.txt", [0.5, 1.0, 2.0])
    SignedHawkes(1, 2, 1).save("wild.json")
    status, out, err = cli(*arguments)
    assert status != 0 and out == "" and err.count("\n") == 1 and cause in err
    assert sorted(os.listdir()) == ["e.txt", "wild.json"]
