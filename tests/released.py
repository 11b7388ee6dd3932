"""Records what a release promises, for `test_released.py` to hold later ones to.

Run it with a checkout of that release installed, and a new name:

    python tests/released.py tests/fixtures/release_v3

It writes one pickle of each public object in a state of use, the files of `released_files.py`, and
what each of them gives when it goes on. It also writes the names, signatures, attributes and flags
that the release's docs show. It uses public names only, so that it runs on any release.
"""

import dataclasses
import importlib
import inspect
import io
import json
import pickle
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import released_files
from numpydoc.docscrape import NumpyDocString
from released_files import DAY, START, feed_results, feed_rows, flatten
from river.drift import DummyDriftDetector

import tick_inhib as ti
from tick_inhib.cli.main import cli
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor, OnlineIntensity

PACKAGES = ("", ".diagnostics", ".inference", ".io", ".model", ".plot", ".simulation", ".solver")
PACKAGES += (".streaming",)
OTHER_NAMES = ("core.forecast.Forecast", "core.prediction.EventPredictions")
OTHER_NAMES += ("streaming.spark.monitor_stream",)

ONE = ti.SignedHawkes([1.05], [[-0.94]], 0.8, time_unit="s")
TWO = ti.SignedHawkes([1.0, 2.0], [[-1.0, 0.6], [0.3, -0.2]], 2.0, node_names=["a", "b"])
CYCLE = ti.SignedHawkes([[1.0, 3.0]], [[[0.5, -0.6]]], [2.0, 20.0], period_length=3.0)
POWER = ti.SignedHawkes([1.0], [[0.6]], 10.0, kernel=ti.PowerLaw(2.0))
SOFT = released_files.SOFT


def draw(process, count, seed=0):
    return process.simulate(max_jumps=count, seed=seed)


def fed(monitor, process, count, start=0.0, speed=1.0):
    """Give a monitor `count` events from `start` on, and return its alarms."""
    events = draw(process, count, seed=1)
    times = start + np.concatenate(events) / speed
    nodes, order = np.repeat(range(len(events)), list(map(len, events))), np.argsort(times)
    if isinstance(monitor, KeyedMonitor):
        return monitor.update_many(np.arange(count) // 3 % 2, times[order], nodes[order])
    return monitor.update_many(times[order], nodes[order])


def monitors():
    refitting = DriftMonitor(ONE, 1000, on_drift="refit", warm_up=300)
    fed(refitting, ONE, 150, speed=3.0)
    for name, process, monitor in (
        ("true model", TWO, DriftMonitor(TWO, 1000)),
        ("periodic", CYCLE, DriftMonitor(CYCLE, 1000, start_time=0.0)),
        ("warming up", TWO, DriftMonitor(warm_up=200, nodes=["a", "b"], on_drift="refit")),
        ("late", ONE, DriftMonitor(ONE, 1000, lateness=5.0)),
        ("river", ONE, DriftMonitor(ONE, detector=DummyDriftDetector(t_0=70))),
        ("keyed", ONE, KeyedMonitor(DriftMonitor(ONE, 1000, lateness=1.0), expire_after=500.0)),
        ("keyed, learning", ONE, KeyedMonitor(DriftMonitor(warm_up=40, on_drift="refit"))),
    ):
        fed(monitor, process, 100)
        yield f"monitor, {name}", monitor
    yield "monitor, refitting", refitting
    yield "monitor, reference", DriftMonitor.from_reference(draw(ONE, 150), 1000)


def feed_monitors():
    feeds = dict(released_files.feed_monitors())
    for name in ("counts", "keyed"):
        yield f"feed, {name}", feeds[name]
    history = feed_rows(0, 1.5 * DAY)["time"].to_numpy()
    yield "feed, reference", FeedMonitor.from_reference(history, "1d")
    stalled = FeedMonitor()
    stalled.update_many(history)
    yield "incident alarm", stalled.advance(START + 2 * DAY)[0]
    yield "incident", stalled.incidents[-1]


def automatic_fits():
    learner = ti.AutoHawkes(verbose=False).fit(draw(TWO, 600))
    yield "auto", learner
    yield "auto network", learner.network()
    yield "predictions", learner.predict_events(draw(TWO, 10, seed=2))
    yield "summary", learner.summary()


def objects():
    """One of each public class, by name."""
    rows = "".join(f"2024-01-01 00:{n // 3:02}:{n * n % 60:02},u{n % 2}\n" for n in range(90))
    table = ti.read_events(io.StringIO("time,node\n" + rows))
    learner = ti.HawkesExpKern().fit(draw(TWO, 400))
    simulator = ti.SimuHawkesExpKernels(TWO.adjacency, 2.0, [1, 2], 20, seed=1, verbose=False)
    simulator.track_intensity(1.0)
    simulator.simulate()
    periodic = ti.SimuHawkesSumExpKernels(
        CYCLE.adjacency, CYCLE.decays, CYCLE.baseline, 20, 3.0, seed=1, verbose=False
    )
    multi = ti.SimuHawkesMulti(periodic, 2)
    multi.simulate()
    bump = ti.HawkesKernelTimeFunc(t_values=np.arange(3.0), y_values=np.array([-1, 0.5, 0]))
    kernels = [[bump, ti.HawkesKernelPowerLaw(0.1, 1, 2)], [ti.HawkesKernelExp(-1, 2), 0]]
    mixed = ti.SimuHawkes(kernels, [1.0, [1, 3]], None, 20, 3.0, seed=1, verbose=False)
    mixed.track_intensity(1.0)
    mixed.simulate()
    model = ti.ModelHawkesExpKernLogLik(2.0).fit(draw(TWO, 100))
    online = OnlineIntensity(TWO)
    fed(online, TWO, 50)
    cycle = {"n_baselines": 2, "period_length": 3.0}
    yield from {
        "process": TWO,
        "process, periodic sum": CYCLE,
        "process, power law": POWER,
        "process, soft steps": SOFT,
        "learner": learner,
        "learner, unfitted": ti.HawkesExpKern(2.0, positive=True),
        "learner, penalised": ti.HawkesExpKern(2.0, C=100, mask=np.eye(2)).fit(draw(TWO, 200)),
        "learner, least squares": ti.HawkesExpKern(2.0, "least-squares").fit(draw(TWO, 200)),
        "learner, of a table": ti.HawkesExpKern().fit(table),
        "learner, sum": ti.HawkesSumExpKern(n_decays=2, **cycle).fit(draw(CYCLE, 800)),
        "learner, power law": ti.HawkesPowerLawKern().fit(draw(POWER, 400)),
        "learner, steps": ti.HawkesExpKern(2.0, n_steps=3).fit(draw(TWO, 400)),
        "simulator": simulator,
        "simulator, mixed": mixed,
        "simulator, multi": multi,
        "model": model,
        "model, sum": ti.ModelHawkesSumExpKernLogLik([2, 20], **cycle).fit(draw(CYCLE, 100)),
        "solver": ti.Newton(verbose=False).set_model(model),
        "events": table,
        "spread": ti.spread_ties([np.array([1.0, 1.0, 2.0, 4.0])], 1.0),
        "network": learner.network(),
        "goodness": learner.goodness_of_fit(),
        "interaction test": learner.interaction_test(3),
        "forecast": learner.forecast(2.0, n_simulations=20),
        "warning": ti.DataWarning("ties"),
        "online": online,
        "alarm": DriftMonitor(ONE, 1000).update_many([1.0, 500.0])[0],
    }.items()
    yield from monitors()
    yield from feed_monitors()
    yield from automatic_fits()


def results(name, value):
    """What going on with an object gives, as a flat list of numbers and words."""
    match name.partition(",")[0]:
        case "process":
            found = [value.log_likelihood(draw(value, 50)), value.labels]
        case "learner" if value.coeffs is None:
            found = [value.fit(draw(TWO, 200)).coeffs]
        case "learner":
            found = [value.coeffs, value.decays, value.log_likelihood(), value.bic, value.converged]
            found += [repr(value), str(value.summary()).split(".")[0], len(value.events)]
        case "simulator":
            value.end_time = [30, 30] if "multi" in name else 30
            value.simulate()
            found = [value.timestamps, getattr(value, "tracked_intensity", 0)]
        case "model":
            found = [value.loss(np.full(value.n_coeffs, 0.1)), value.end_times]
        case "solver":
            found = [value.solve()]
        case "events":
            found = [list(value), value.node_names, value.spell(value[1][3]), value.ends]
        case "network":
            found = [value.edges, value.mask, value.process.adjacency]
        case "warning":
            found = [isinstance(value, ti.DataWarning), str(value)]
        case "online":
            found = [fed(value, TWO, 5, 100.0), value.log_likelihood, value.restart_time]
        case "monitor":
            process = TWO if name.endswith(("true model", "warming up")) else ONE
            alarms = fed(value, process, 400, 300.0) + fed(value, process, 200, 1200.0, speed=3.0)
            found = [dataclasses.astuple(alarm) for alarm in alarms + value.flush()]
        case "feed":
            found = feed_results(name.partition(", ")[2], value)
        case "auto":
            found = [value.baseline, value.adjacency, value.decays, value.log_likelihood()]
            found += [value.standard_errors()["baseline"], value.network().edges, repr(value)]
        case "auto network":
            found = [value.edges, value.mask, value.shared_drive, value.process.adjacency]
        case "summary":
            found = [str(value)]
        case "spread":
            found = [list(value), value.clock_step]
        case _:
            found = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return list(flatten(found))


def parameters(function):
    """A signature without annotations or private arguments; None for what is not a function."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if not p.name.startswith("_")
    ]


def public_objects():
    for package in (importlib.import_module(f"tick_inhib{path}") for path in PACKAGES):
        for name in package.__all__:
            if not getattr(package, name).__module__.startswith("tick."):  # tick's own objects
                yield f"{package.__name__}.{name}", getattr(package, name)
    for path in OTHER_NAMES:
        module, _, name = f"tick_inhib.{path}".rpartition(".")
        yield f"{module}.{name}", getattr(importlib.import_module(module), name)


def own_members(cls):
    """The public members that this package defines, rather than inherits from another."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("tick_inhib")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def interface():
    """The parameters of each public name, and what each flag of each command takes."""
    names = {}
    for path, value in public_objects():
        names[path] = parameters(value)
        for member in own_members(value) if inspect.isclass(value) else ():
            names[f"{path}.{member}"] = parameters(getattr(value, member))
    flags = {
        f"{command.name} {flag}": {
            "nargs": option.nargs,
            "multiple": option.multiple,
            "required": option.required,
            "default": option.default if isinstance(option.default, int | float | str) else None,
            "choices": list(getattr(option.type, "choices", ())),
        }
        for command in cli.commands.values()
        for option in command.params
        for flag in option.opts + option.secondary_opts
    }
    return {"names": names, "flags": flags}


def documented_members():
    """Pairs of a class and the name of a member that the release's manual or examples show.

    A name that a page spells out is paired with `object`, because the page does not give its class.
    """
    root = Path(ti.__file__).parents[1]
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/**/*.py")]
    text = "\n".join(page.read_text() for page in pages if page.name != "architecture.md")
    shown = {(object, word) for word in re.findall(r"[.`](\w+)", text)}
    public = dict(public_objects())
    for path, options in re.findall(r"autoclass:: (\S+)((?:\n +:.*)*)", text):
        cls = public[path]
        described = NumpyDocString(inspect.getdoc(cls))["Attributes"]
        names = re.findall(r"\w+", " ".join(entry.name or entry.type for entry in described))
        if "members: " in options:
            names += re.findall(r"\w+", options)
        elif "no-members" not in options:
            members = own_members(cls) if "inherited" in options else vars(cls)
            names += [name for name in members if inspect.getdoc(getattr(cls, name))]
        for name in names:
            shown.add((next((base for base in cls.__mro__ if name in vars(base)), cls), name))
    return {(cls, name) for cls, name in shown if not name.startswith("_")}


def has(value, name):
    """Whether an object has an attribute. A property is not run, because that may take long."""
    return hasattr(type(value), name) or hasattr(value, name)


def write(folder):
    folder.mkdir()
    members, expected, attributes = documented_members(), {}, {}

    def shown(cls):
        return sorted({name for owner, name in members if owner in cls.__mro__})

    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, value in objects():
            archive.writestr(name, content := pickle.dumps(value, protocol=4))
            expected[name] = results(name, pickle.loads(content))
            attributes[name] = " ".join(word for word in shown(type(value)) if has(value, word))
    now, public = interface(), dict(public_objects())
    paths = set(public)
    for path, value in public.items():
        paths.update(f"{path}.{name}" for name in (shown(value) if inspect.isclass(value) else ()))
    documents = {
        "results": expected,
        "attributes": attributes,
        "files": released_files.write(folder / "files.zip"),
        "flags": now["flags"],
        "names": {path: signature for path, signature in now["names"].items() if path in paths},
    }
    for name, document in documents.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ti.TickInhibWarning)
    write(Path(sys.argv[1]))
