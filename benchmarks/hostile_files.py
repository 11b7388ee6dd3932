"""Time and peak memory of the commands on small files that could grow without bound."""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

from tick_inhib import SignedHawkes

MODEL = SignedHawkes([1.0], [[0.2]], 2.0)
N_ROWS = 20_000


def write_files(folder):
    times = MODEL.simulate(max_jumps=N_ROWS, seed=0)[0].tolist()
    rows, wide = [f"{t},x\n" for t in times], ",".join(f"c{n}" for n in range(N_ROWS)) + "\n"
    texts = {
        "wide_row.csv": ["time,note\n", *rows[:9000], f"{times[9000]},{wide}", *rows[9001:]],
        "wide_first_row.csv": ["time,note\n", f"{times[0]},{wide}", *rows[1:]],
        "wide_header.csv": [f"time,{wide}", *rows],
        "new_fields.jsonl": [
            json.dumps({"time": t, f"f{n}": n}) + "\n" for n, t in enumerate(times)
        ],
    }
    for name, lines in texts.items():
        (folder / name).write_text("".join(lines))
    (folder / "2.5e9_rows.gz").write_bytes(gzip.compress(b"1\n" * 25_000_000) * 100)
    (folder / "empty_cells.gz").write_bytes(
        gzip.compress((b"1" + b"," * 999 + b"\n") * 50_000) * 100
    )
    header = {"descr": "<f8", "fortran_order": False, "shape": (250_000_000,)}
    with (
        zipfile.ZipFile(folder / "zeros.npz", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("time.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, header)
        for _ in range(250):
            member.write(bytes(8_000_000))


def measure(folder, *arguments):
    command, began = [sys.executable, "-m", "tick_inhib", *arguments], time.monotonic()
    with open(folder / "log", "w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    ending = (folder / "log").read_text().splitlines()[-1][:110] if status else "read"
    return f"{time.monotonic() - began:5.1f} s {megabytes:5.0f} MB  {ending}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        files = sorted(path.name for path in folder.iterdir())
        MODEL.save(folder / "m.json")
        for file in files:
            for command in (("fit", "--skip-bad-rows"), ("monitor", "--model", "m.json")):
                print(f"{file:20}{command[0]:8}", measure(folder, *command, file), flush=True)
