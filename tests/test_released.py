"""What each release stored opens and gives its results, and its names and flags still work.

`released.py` writes the folders that these tests read.
"""

import io
import json
import pickle
import re
import zipfile

import pytest
import released
import released_files
from paths import FIXTURES

from tick_inhib import HawkesExpKern
from tick_inhib.core.util import storage
from tick_inhib.streaming import DriftMonitor, KeyedMonitor

RELEASES = sorted((FIXTURES).glob("release_v*"))
pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")

#: Names that were removed on purpose. The manual never showed them.
REMOVED = {"tick_inhib.PowerLaw.area", "tick_inhib.MonotoneKernel.area"}
#: These served the command. The API page listed them, and no other page did.
REMOVED |= {f"tick_inhib.streaming.KeyedMonitor.{name}" for name in ("take", "idle", "flush_late")}


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def recorded(part):
    """Each folder and name in one part of the records, for the releases that have that part."""
    return [
        pytest.param(path.parent, name, id=f"{path.parent.name}: {name}")
        for path in sorted(FIXTURES.glob(f"release_v*/{part}.json"))
        for name in read(path.parent, part)
    ]


PICKLES = recorded("results")


def approximately(value):
    """A recorded result, with room for the rounding of another processor."""
    if isinstance(value, list):
        return list(map(approximately, value))
    if isinstance(value, dict):
        return {key: approximately(item) for key, item in value.items()}
    if not isinstance(value, float):
        return value
    # A millionth of a Unix time is half an hour, so those are held to a millisecond.
    return pytest.approx(value, abs=1e-3) if value > 1e9 else pytest.approx(value, rel=1e-6)


def story(results):
    """What a `FeedMonitor` reported, and from which hour. Releases may differ in the rest."""
    texts = (item["message"] if isinstance(item, dict) else item for item in results)
    pattern = re.compile(r"(rate rose|rate fell|stalled|bunched).* since (\d\d):")
    return sorted(m.groups() for text in texts if (m := pattern.search(str(text))))


def unpickled(folder, name):
    with zipfile.ZipFile(folder / "pickles.zip") as archive:
        return pickle.loads(archive.read(name))


@pytest.mark.parametrize(("folder", "name"), PICKLES)
def test_a_pickle_gives_the_results_that_it_gave(folder, name):
    recorded, value = read(folder, "results")[name], unpickled(folder, name)
    again = pickle.loads(pickle.dumps(value))
    for found in (released.results(name, value), released.results(name, again)):
        if name.startswith("feed"):
            assert story(found) == story(recorded) != []
        else:  # a later release may add fields to an alarm or an incident
            added = len(found) - len(recorded) if name.startswith("incident") else 0
            assert found == approximately(recorded) + [None] * added


@pytest.mark.parametrize(("folder", "name"), recorded("files"))
def test_a_stored_file_goes_on_as_it_did(folder, name, tmp_path, monkeypatch):
    with zipfile.ZipFile(folder / "files.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if n.startswith(f"{name}/")])
    monkeypatch.chdir(tmp_path / name)
    found, recorded = released_files.go_on(name), read(folder, "files")[name]
    if "were expected" in str(recorded):  # which only a FeedMonitor says
        assert story(found) == story(recorded) != []
    else:
        assert found == approximately(recorded)


@pytest.mark.parametrize(("folder", "name"), recorded("attributes"))
def test_the_attributes_that_the_docs_showed_stay(folder, name):
    value, shown = unpickled(folder, name), read(folder, "attributes")[name].split()
    assert [word for word in shown if not released.has(value, word)] == []


def accepts_the_same_calls(old, new):
    """Whether `new` parameters are the `old` ones, and any others are optional and come after."""
    if old is None:
        return True
    # Changed on purpose: the default node was 0, and is now None, which is 0 if there is no other.
    old = [[*p[:2], "None"] if p[::2] == ["node", "0"] else p for p in old]
    if new is None or any(parameter not in new for parameter in old):
        return False
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    added = [parameter for parameter in new if parameter not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return optional and new[: len(positional)] == positional


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_names_and_signatures_stay(folder):
    now = released.interface()["names"]
    assert [
        name
        for name, old in read(folder, "names").items()
        if name not in REMOVED and (name not in now or not accepts_the_same_calls(old, now[name]))
    ] == []


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_flags_stay(folder):
    now = released.interface()["flags"]
    for flag, old in read(folder, "flags").items():
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag
        # click 8.2 gives a switch the default False, where later versions give it none.
        default = None if now[flag]["default"] is False else now[flag]["default"]
        assert {**now[flag], "choices": old["choices"], "default": default} == old, flag


@pytest.mark.parametrize(("folder", "name"), PICKLES)
def test_a_new_pickle_names_public_classes_only(folder, name):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            named.update([found] if module.startswith("tick_inhib") else [])
            return found

    Spy(io.BytesIO(pickle.dumps(unpickled(folder, name)))).load()
    assert named and named <= {value for _, value in released.public_objects()}


def test_a_pickle_of_a_later_release_is_refused(monkeypatch):
    monkeypatch.setattr(storage, "PICKLE_VERSION", storage.PICKLE_VERSION + 1)
    content = pickle.dumps(HawkesExpKern())
    monkeypatch.undo()
    with pytest.raises(ValueError, match="upgrade tick-inhib"):
        pickle.loads(content)


def test_keys_that_shared_a_design_still_share_it_after_a_pickle():
    keyed = KeyedMonitor(DriftMonitor(released.TWO))
    keyed.update_many(range(50), [1.0] * 50, [0] * 50)
    copied = pickle.loads(pickle.dumps(keyed))
    assert len(copied.to_dict()["banks"]) == 1 and copied.to_dict() == keyed.to_dict()
