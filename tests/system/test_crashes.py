"""SIGKILL and a really full disk, on a file."""

import os
import resource
import subprocess

import running
from crashing import kill_repeatedly

OPTIONS = [
    "--key",
    "key",
    "--event-time",
    "--false-alarm-interval",
    1000,
    "--on-drift",
    "refit",
    "--warm-up",
    150,
]
SAVED = ["--checkpoint", "state", "--checkpoint-interval", 0.2, "--alarms", "a.jsonl"]


def unbroken(folder, content):
    running.MODEL.save(folder / "m.json")
    (folder / "whole.csv").write_bytes(content)
    with running.monitor(
        "whole.csv", "--model", "m.json", *OPTIONS, folder=folder, stdout=subprocess.PIPE
    ) as process:
        return process.communicate()[0]


def test_twenty_kills_lose_nothing_and_repeat_nothing(tmp_path):
    content = (
        running.as_csv(*running.keyed_rows(60, 2000)).encode().replace(b"\nk7,", b"\nk7,?", 30)
    )
    expected, size = unbroken(tmp_path, content), len(content) // 20 + 1
    arguments = ["e.csv", "--model", "m.json", *OPTIONS, *SAVED]
    with open(tmp_path / "e.csv", "ab", buffering=0) as file:
        parts = [content[k : k + size] for k in range(0, len(content), size)]  # cut within lines
        kill_repeatedly([*arguments, "--follow"], tmp_path, parts, file.write)
    with running.monitor(*arguments, folder=tmp_path) as process:
        assert process.wait() == 0
    assert expected.count(b"\n") > 50 and (tmp_path / "a.jsonl").read_bytes() == expected
    assert running.records(tmp_path / "state/rejects.jsonl") == running.records(
        tmp_path / "tick-inhib-rejects.jsonl"
    )


def test_kills_change_no_incident(tmp_path):
    content = running.as_csv(*running.seasonal_rows(12, 10)).encode()
    (tmp_path / "whole.csv").write_bytes(content)
    options, size = ["--key", "key", "--event-time", "--closings"], len(content) // 10 + 1
    with open(tmp_path / "e.csv", "ab", buffering=0) as file:
        parts = [content[k : k + size] for k in range(0, len(content), size)]
        kill_repeatedly(["e.csv", *options, *SAVED, "--follow"], tmp_path, parts, file.write)
    whole = ["whole.csv", *options, "--checkpoint", "other", "--alarms", "b.jsonl"]
    for arguments in (["e.csv", *options, *SAVED], whole):
        with running.monitor(*arguments, folder=tmp_path) as process:
            assert process.wait() == 0
    expected = (tmp_path / "b.jsonl").read_bytes()
    assert expected.count(b"closed") >= 12 and (tmp_path / "a.jsonl").read_bytes() == expected


def test_a_write_that_fails_halfway_leaves_the_last_checkpoint_whole(tmp_path):
    content = running.as_csv(*running.keyed_rows(60, 600)).encode()
    expected = unbroken(tmp_path, content)
    arguments = ["whole.csv", "--model", "m.json", *OPTIONS, *SAVED]

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    with running.monitor(*arguments, folder=tmp_path, preexec_fn=limit) as process:
        assert process.wait() == 1
    assert "File too large" in (tmp_path / "log").read_text()
    assert running.latest(tmp_path / "state") and not [
        n for n in os.listdir(tmp_path / "state") if "tmp" in n
    ]
    with running.monitor(*arguments, folder=tmp_path) as process:
        assert process.wait() == 0
    assert (tmp_path / "a.jsonl").read_bytes() == expected
