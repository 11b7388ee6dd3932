"""A file that is rotated, packed, truncated or missing, while it is read and while it is not."""

import bz2
import gzip
import json
import lzma
import os
import re
import tempfile
from pathlib import Path

import pytest
import running
from hypothesis import given, settings
from hypothesis import strategies as st
from running import MODEL, as_csv, keyed_rows, records, wait_for

from tick_inhib.streaming.connectors.file_source import FileSource

PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}


def read_all(source):
    data = b""
    for _ in range(60):
        data += b"".join(chunk.data for chunk in source.read(0) if not chunk.fault)
    return data


class Log:
    """A log of numbered rows that is rotated as logrotate does, on a clock that always moves."""

    def __init__(self, folder, header=b"", appends=True):
        self.path, self.header, self.appends = folder / "feed.log", header, appends
        self.count, self.clock, self.offset = 0, 10**18, 0
        self.create()

    def touch(self, path):
        self.clock += 10**9
        os.utime(path, ns=(self.clock, self.clock))

    def create(self):
        self.path.write_bytes(self.header)
        self.offset = len(self.header)
        self.touch(self.path)

    def write(self, n_rows=3):
        with self.path.open("ab" if self.appends else "r+b") as file:
            file.seek(self.offset)
            file.write(b"".join(b"%d\n" % n for n in range(self.count, self.count + n_rows)))
            self.offset = file.tell()
        self.count += n_rows
        self.touch(self.path)

    def shift(self):
        numbered = [(int(p.name.split(".")[2]), p) for p in self.path.parent.glob("feed.log.*")]
        for number, path in sorted(numbered, reverse=True):
            path.rename(path.with_name(path.name.replace(f".{number}", f".{number + 1}")))
        return self.path.with_name("feed.log.1")

    def rotate(self):
        self.path.rename(self.shift())
        self.create()

    def copytruncate(self):
        (copy := self.shift()).write_bytes(self.path.read_bytes())
        self.touch(copy)
        os.truncate(self.path, 0)
        self.touch(self.path)

    def pack(self, suffix=".gz"):
        for path in self.path.parent.glob("feed.log.*[0-9]"):
            if path.suffix[1:].isdigit():
                packed = path.with_name(path.name + suffix)
                packed.write_bytes(PACKERS[suffix](path.read_bytes()))
                os.utime(packed, ns=(0, path.stat().st_mtime_ns))
                path.unlink()


def rows(data):
    return [int(line) for line in data.split() if line != b"time"]


STEPS = ["write", "write", "write", "rotate", "copytruncate", "pack", "read", "step", "restart"]


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(STEPS), max_size=25), st.sampled_from([b"", b"time\n"]), st.booleans()
)
def test_every_row_is_read_once_whatever_the_rotations(tmp_path, steps, header, appends):
    log = Log(Path(tempfile.mkdtemp(dir=tmp_path)), header, appends)
    source, data, gaps = FileSource(log.path, True, None), b"", []
    for step in [*steps, "write", "read"]:
        if step == "read":
            data += read_all(source)
        elif step == "step":
            data += b"".join(chunk.data for chunk in source.read(0))
        elif step == "restart":
            position = json.loads(json.dumps(source.position()))
            source.close()
            source = FileSource(log.path, True, position)
        else:
            getattr(log, step)()
        gaps += source.take_gaps()
    source.close()
    assert rows(data) == list(range(log.count)) and not gaps


def stopped_halfway(folder):
    """A log with rows 0 to 2 read, 3 to 5 in feed.log.3, and so on to 12 to 14 in feed.log."""
    log = Log(folder)
    log.write()
    source = FileSource(log.path, True, None)
    assert rows(read_all(source)) == [0, 1, 2]
    source.close()
    for _ in range(3):
        log.write()
        log.rotate()
    log.write()
    return log, source.position()


def resumed(log, position):
    source = FileSource(log.path, True, position)
    found = rows(read_all(source)), [gap.reason for gap in source.take_gaps()]
    source.close()
    return found


@pytest.mark.parametrize("suffix", PACKERS)
def test_packed_files_are_read(tmp_path, suffix):
    log, position = stopped_halfway(tmp_path)
    log.pack(suffix)
    assert resumed(log, position) == (list(range(3, 15)), [])


@pytest.mark.parametrize(
    ("harm", "lost", "reason"),
    [
        (lambda f: (f / "feed.log.3").unlink(), 3, "followed its line 3"),
        (lambda f: (f / "feed.log.2").unlink(), 6, r"1 rotated file\(s\) before .*feed.log.1"),
        (lambda f: (f / "feed.log.2").rename(f / "feed.log.2.zst"), 6, "zst cannot be read"),
        (lambda f: (f / "feed.log.2").rename(f / "feed.log.2.gz"), 6, "gz is damaged"),
    ],
)
def test_what_can_be_found_is_read_and_the_rest_is_a_gap(tmp_path, harm, lost, reason):
    log, position = stopped_halfway(tmp_path)
    harm(tmp_path)
    found, (gap,) = resumed(log, position)
    assert found == [n for n in range(3, 15) if not lost <= n < lost + 3] and re.search(reason, gap)


def test_other_files_in_the_folder_are_left_alone(tmp_path):
    log, position = stopped_halfway(tmp_path)
    for name in (
        "feed.log.bak",
        "feed-eu.log",
        "feed2.log",
        "other.log.1",
        "feed_2.log",
        "feed.log.20240131",
    ):
        (tmp_path / name).write_text("99\n")
    assert resumed(log, position) == (list(range(3, 15)), [])


@pytest.mark.parametrize("packer", ["bzip2", "gzip -c"])
def test_packers_that_change_a_files_time(tmp_path, packer):
    log = Log(tmp_path)
    log.clock += 5 * 10**8
    log.write(6)
    source = FileSource(log.path, True, None)
    read_all(source)
    for _ in range(2):
        log.rotate()
        log.write()
    old = tmp_path / "feed.log.2"
    content, seconds = old.read_bytes(), int(old.stat().st_mtime)
    old.unlink()
    if packer == "bzip2":
        (tmp_path / "feed.log.2.bz2").write_bytes(bz2.compress(content))
        os.utime(tmp_path / "feed.log.2.bz2", (seconds, seconds))
    else:
        (tmp_path / "feed.log.2.gz").write_bytes(gzip.compress(content, mtime=seconds))
    assert resumed(log, source.position()) == (list(range(6, 12)), [])


@pytest.mark.parametrize("name", ["feed.log-2024010{}", "feed-2024-01-0{}.log", "feed-{}.log"])
@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_other_schemes_of_names(tmp_path, name, suffix):
    log, position = stopped_halfway(tmp_path)
    if suffix:
        log.pack(suffix)
    for number in (1, 2, 3):
        stamp = number if name == "feed-{}.log" else 4 - number
        (tmp_path / f"feed.log.{number}{suffix}").rename(tmp_path / (name.format(stamp) + suffix))
    assert resumed(log, position) == (list(range(3, 15)), [])


def test_files_that_were_rotated_away_under_a_slow_reader_are_a_gap(tmp_path):
    log = Log(tmp_path)
    source = FileSource(log.path, True, None)
    log.write()
    read_all(source)
    for _ in range(3):
        log.rotate()
        (tmp_path / "feed.log.2").unlink(missing_ok=True)
        log.write()
    assert rows(read_all(source)) == list(range(6, 12))
    assert ["may have been deleted unread" in gap.reason for gap in source.take_gaps()] == [True]


def test_a_file_that_is_removed_is_down_until_there_is_another(tmp_path):
    log = Log(tmp_path)
    log.write()
    source = FileSource(log.path, True, None)
    log.path.unlink()
    assert rows(read_all(source)) == [0, 1, 2]
    assert "was removed" in source.health().problem and not source.waited()
    log.create()
    log.write()
    assert rows(read_all(source)) == [3, 4, 5]
    assert source.health().is_up and not source.take_gaps()


def test_a_file_that_comes_and_is_rotated_before_it_is_first_seen(tmp_path):
    log = Log(tmp_path)
    log.write()
    log.path.rename(log.shift())  # rows from before the start, which are not asked for
    position = FileSource(log.path, True, None).position()
    log.clock = position["modified"]
    log.create()
    log.write()
    log.rotate()
    log.write()
    assert resumed(log, position) == (list(range(3, 9)), [])


def test_a_copy_that_lacks_the_last_rows_that_were_read_is_not_read_again(tmp_path):
    log = Log(tmp_path)
    log.write()
    source = FileSource(log.path, True, None)
    data = read_all(source)
    (copy := log.shift()).write_bytes(log.path.read_bytes())
    log.write()
    log.touch(copy)
    data += read_all(source)
    log.create()
    log.write()
    assert rows(data + read_all(source)) == list(range(9)) and not source.take_gaps()


@pytest.mark.parametrize("moves", [None, "feed-2026-01-{:02}.log", "part{}.log", "{:03}/feed.log"])
def test_a_symbolic_link(tmp_path, moves):
    (folder := tmp_path / "elsewhere").mkdir()
    log, link = Log(folder), tmp_path / "current"
    days = [folder / moves.format(day) for day in (9, 10, 11)] if moves else [log.path] * 3
    for day in days:
        day.parent.mkdir(exist_ok=True)
    log.path = log.path.rename(days[0])
    link.symlink_to(log.path)
    log.write()
    source = FileSource(link, True, None)
    read_all(source)
    for log.path in days[1:]:
        if moves:
            log.create()
            link.unlink()
            link.symlink_to(log.path)
        else:
            log.rotate()
        log.write()
    log.path = link
    assert resumed(log, source.position()) == (list(range(3, 9)), [])
    assert rows(read_all(source)) == list(range(3, 9))


def test_half_lines_and_a_writer_that_is_slow_to_move_on(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(b"1\n2")
    source = FileSource(path, True, None)
    assert read_all(source) == b"1\n"
    with path.open("ab", buffering=0) as writer:
        writer.write(b".5\n3")
        assert read_all(source) == b"2.5\n"
        position = source.position()
        path.rename(tmp_path / "any name")
        path.touch()
        assert read_all(source) == b""
        writer.write(b"\n4\n")
    path.write_bytes(b"5\n6\n")
    assert read_all(source) == b"3\n4\n5\n6\n"
    assert read_all(FileSource(path, True, position)) == b"3\n4\n5\n6\n"
    assert not source.take_gaps()
    path.write_bytes(b"7\n8\n9\n")  # truncated, and already longer than before
    assert read_all(source) == b"7\n8\n9\n" and len(source.take_gaps()) == 1


OPTIONS = "e.csv", "--model", "m.json", "--key", "key"
SAVING = *OPTIONS, "--checkpoint", "state", "--alarms", "a.jsonl"
KEYS, TIMES = keyed_rows(6, 300)


def test_the_command_counts_a_gap_and_keeps_a_record_of_it(cli):
    MODEL.save("m.json")
    for part in slice(500), slice(600, 900):
        Path("e.csv").write_text(as_csv(KEYS[part], TIMES[part]))
        status, _, err = cli("monitor", *SAVING)
    assert status == 0 and "Warning: Gap in the source: e.csv was truncated or replaced" in err
    assert "800 events" in err and "0 rejected row(s). The source had 1 gap(s)." in err
    assert "The source had 1 gap(s)." in cli("monitor", *SAVING)[2]
    assert [row["kind"] for row in records("state/rejects.jsonl")] == ["gap"]


@pytest.mark.parametrize("hole", [30, 5000, 3_000_000])
@pytest.mark.parametrize("follow", [(), ("--follow", "--idle-exit", 0.1, "--event-time")])
def test_the_zeros_that_copytruncate_leaves_are_passed_over(cli, hole, follow):
    MODEL.save("m.json")
    header, *lines = as_csv(KEYS, TIMES).encode().splitlines(keepends=True)
    Path("e.csv").write_bytes(header + b"".join(lines))
    expected = cli("monitor", *OPTIONS)[1]
    Path("e.csv").write_bytes(header + b"".join(lines[:500]))
    cli("monitor", *SAVING, *follow)
    Path("e.csv").write_bytes(bytes(hole) + b"".join(lines[500:]))
    status, _, err = cli("monitor", *SAVING, *follow)
    assert status == 0 and f"{len(lines):,} events" in err and "0 rejected" in err
    assert Path("a.jsonl").read_text() == expected != ""


@pytest.mark.slow
def test_a_path_that_is_missing_at_the_start_is_waited_for(tmp_path):
    MODEL.save(tmp_path / "m.json")
    with running.monitor(*SAVING, "-f", "--metrics-port", 0, folder=tmp_path):
        wait_for(lambda: "Serving metrics" in (tmp_path / "log").read_text())
        assert "waiting for it" in (tmp_path / "log").read_text()
        assert wait_for(lambda: running.metrics(tmp_path))["tick_inhib_source_up",] == 0
        (tmp_path / "e.csv").write_text(as_csv(KEYS, TIMES))
        wait_for(lambda: running.metrics(tmp_path)["tick_inhib_events_total",] == len(KEYS))
        assert running.metrics(tmp_path)["tick_inhib_source_up",] == 1


def test_a_path_that_never_comes_is_a_failure(cli):
    status, _, err = cli("monitor", "e.csv", "--follow", "--idle-exit", 0.1)
    assert status == 1 and "the source is down: e.csv cannot be read" in err
