"""The files of alarms and of rejected rows, under rotation, crashes and a size limit."""

import gzip
import json
import logging
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import MODEL, as_csv, keyed_rows, records

from tick_inhib.cli import logs
from tick_inhib.streaming.connectors.file_sink import FileSink
from tick_inhib.streaming.connectors.sinks import SinkContext

STEPS = "write", "checkpoint", "flush", "crash", "fall back", "rename", "remove", "copytruncate"


@settings(max_examples=200)
@given(st.lists(st.sampled_from(STEPS + ("write",) * 3), max_size=40), st.booleans())
def test_no_record_is_lost_or_written_twice(tmp_path, steps, with_ids):
    """A rejected row has no id, and two may be alike."""
    folder = Path(tempfile.mkdtemp(dir=tmp_path))
    path, elsewhere = folder / "a.jsonl", []

    def record(n):
        return {"id": f"a{n}"} if with_ids else {"text": n // 2}

    def opened(position):
        return FileSink(str(path), SinkContext({str(path): position}, {}, folder))

    sink, count, most = opened(None), 0, 0
    saved = [(0, sink.flush())]
    for step in steps:
        if step == "write":
            sink.write([record(count)])
            count += 1
            most = max(most, count)
        elif step == "checkpoint":
            saved = [saved[-1], (count, json.loads(json.dumps(sink.flush())))]
        elif step in ("flush", "crash", "fall back"):
            if step == "flush":  # and a crash before the checkpoint is saved
                sink.flush()
            sink.close()
            saved = saved[:1] if step == "fall back" else saved
            count, sink = saved[-1][0], opened(saved[-1][1])
        else:
            elsewhere += records(path)
            if step == "copytruncate":
                path.write_bytes(b"")
            elif step == "rename" and path.exists():
                path.rename(folder / "a.jsonl.1")
            else:
                path.unlink(missing_ok=True)
    sink.write([record(n) for n in range(count, most + 1)])
    sink.close()
    assert elsewhere + records(path) == [record(n) for n in range(most + 1)]


def test_the_journal_does_not_grow(tmp_path):
    sink = FileSink(str(tmp_path / "a.jsonl"), SinkContext({}, {}, tmp_path))
    for n in range(20):
        sink.write([{"id": n + 1}])
        sink.flush()
    sink.close()
    assert 0 < len(list(tmp_path.glob("journal-*"))) <= 3


def test_a_crash_and_then_a_rotation_repeat_no_alarm(cli):
    MODEL.save("m.json")
    options = "e.csv", "--model", "m.json", "--key", "key"
    saving = *options, "--checkpoint", "state", "--alarms", "a.jsonl"
    keys, times = keyed_rows(12, 300)
    Path("e.csv").write_text(as_csv(keys[:1500], times[:1500]))
    cli("monitor", *saving)
    shutil.copytree("state", "before")
    Path("e.csv").write_text(as_csv(keys[:2500], times[:2500]))
    cli("monitor", *saving)
    for path in Path("state").glob("checkpoint-*"):  # as if the second run had saved nothing
        path.unlink()
    for path in Path("before").glob("checkpoint-*"):
        shutil.copy(path, "state")
    old = Path("a.jsonl").read_text()
    Path("a.jsonl.1.gz").write_bytes(gzip.compress(old.encode()))
    Path("a.jsonl").unlink()
    Path("e.csv").write_text(as_csv(keys, times))
    assert "after 1,500 events" in cli("monitor", *saving)[2]
    new = Path("a.jsonl").read_text()
    assert old and new and old + new == cli("monitor", *options)[1]


def test_the_rejects_file_has_a_size_limit(cli):
    Path("e.csv").write_text("time\n1\n2\n3\n" * 200 + "".join(f"x{n}\n" for n in range(300)))
    err = cli("monitor", "e.csv", "--rejects", "r", "--max-rejects-size", 0.01)[2]
    assert "300 rejected" in err and "reached its size limit" in err
    assert 9_800 < Path("r.old").stat().st_size <= 10_000 >= Path("r").stat().st_size
    kept = [row["text"] for row in records("r.old") + records("r")]
    assert kept == [f"x{n}" for n in range(300 - len(kept), 300)]


@pytest.mark.parametrize("address", ["htps://host/hunter2", "smtp://me:hunter2@host"])
def test_an_unknown_kind_of_address_is_refused_without_quoting_it(cli, address):
    Path("e.csv").write_text("1\n2\n")
    status, _, err = cli("monitor", "e.csv", "--alarms", address)
    assert status == 1 and "cannot go to" in err and "hunter2" not in err


def test_a_log_whose_folder_is_gone_goes_to_standard_error(tmp_path, capsys):
    (folder := tmp_path / "logs").mkdir()
    logger = logging.getLogger("tick_inhib.streaming")
    with logs.showing("info", str(folder / "log")):
        shutil.rmtree(folder)
        logger.info("first")
        folder.mkdir()
        logger.info("second")
    assert capsys.readouterr().err == "Note: first\n" and "second" in (folder / "log").read_text()
