"""Files that hold a user's rows can be read by their owner only."""

import contextlib
import os
import stat
from pathlib import Path

import pytest
from running import MODEL, checkpoints

from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.connectors.file_sink import FileSink
from tick_inhib.streaming.connectors.sinks import SinkContext
from tick_inhib.streaming.service.checkpoints import Checkpoints

RUN = "monitor", "e.csv", "--model", "m.json", "--alarms", "a.jsonl", "--max-rejects-size", 0.001


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def feed(cli):
    MODEL.save("m.json")
    rows = [*range(0, 200, 2), *(f"x{n}" for n in range(20))]
    Path("e.csv").write_text("time\n" + "".join(f"{row}\n" for row in rows))


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def modes(folder):
    """Those of the files of each sort."""
    return {(path.name.split("-")[0], mode(path)) for path in Path(folder).iterdir()}


PRIVATE = {
    (sort, 0o600)
    for sort in ("checkpoint", "journal", "lock", "rejects.jsonl", "rejects.jsonl.old")
}


def test_a_new_folder_is_private_and_the_alarms_are_not(cli, feed):
    cli(*RUN, "--checkpoint", "state")
    assert modes("state") == PRIVATE
    assert mode("state") == 0o700
    assert mode("a.jsonl") == 0o644


def test_the_rejects_file_is_private_without_checkpoints(cli, feed):
    cli(*RUN)
    assert mode("tick-inhib-rejects.jsonl") == 0o600


def test_files_that_were_left_open_to_all_are_closed_and_no_others(cli, feed):
    cli(*RUN, "--checkpoint", "state")
    Path("state/notes").touch()
    for path in Path("state").iterdir():
        path.chmod(0o644)
    Path("state").chmod(0o755)
    cli(*RUN, "--checkpoint", "state")
    assert modes("state") == PRIVATE | {("notes", 0o644)}
    assert mode("state") == 0o755


def test_a_checkpoint_is_private_while_it_is_written(tmp_path, monkeypatch):
    seen = []
    with contextlib.closing(Checkpoints(tmp_path)) as folder:
        folder.save({})
        checkpoints(tmp_path)[0].chmod(0o644)
        monkeypatch.setattr(os, "fsync", lambda _: seen.extend(map(mode, tmp_path.glob(".*.tmp"))))
        folder.save({})
    assert seen == [0o600]


def rejects_sink(path):
    return contextlib.closing(FileSink(str(path), SinkContext({}, {}), private=True))


def test_a_file_that_rotation_has_made_is_closed_too(tmp_path):
    with rejects_sink(path := tmp_path / "rejects") as sink:
        path.rename(tmp_path / "rejects.1")
        path.touch(0o644)
        sink.write([{"text": "a row"}])
    assert mode(path) == 0o600


def test_a_pipe_keeps_its_mode(tmp_path):
    os.mkfifo(path := tmp_path / "pipe", 0o644)
    with rejects_sink(path) as sink:
        sink.write([{"text": "a row"}])
    assert mode(path) == 0o644


@pytest.mark.parametrize("make", [DriftMonitor, FeedMonitor, lambda: KeyedMonitor(FeedMonitor())])
def test_a_saved_monitor_is_private_until_its_owner_shares_it(tmp_path, make):
    make().save(path := tmp_path / "monitor.json")
    assert mode(path) == 0o600
    path.chmod(0o640)
    make().save(path)
    assert mode(path) == 0o640
