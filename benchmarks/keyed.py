"""The whole monitor process on 10,000 keys, against Python's csv module.

python benchmarks/keyed.py [throughput] [scattered] [memory] [refits]
"""

import csv
import io
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from table1 import PROCESSES

from tick_inhib.io.loading import TextOptions
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.connectors.batches import Schema
from tick_inhib.streaming.connectors.decoder import Decoder
from tick_inhib.streaming.connectors.sources import Chunk
from tick_inhib.streaming.keyed import batching
from tick_inhib.streaming.keyed.admission import KeyedRows

MODEL, N_KEYS = PROCESSES[2], 10_000


def stretches(n_rows):
    """The rows of all keys in order of time, a few million at a time, without a header."""
    samplers = [MODEL.evaluator.sampler(np.random.default_rng(key), 0.0) for key in range(N_KEYS)]
    names, end = np.array([f"k{key}" for key in range(N_KEYS)], object), 0
    while n_rows > 0:
        end += 400
        parts = [sampler.run(end, None)[0] for sampler in samplers]
        times, text = np.concatenate(parts), io.StringIO()
        order = np.argsort(times)[:n_rows]
        keys = np.repeat(names, [len(part) for part in parts])[order]
        pd.DataFrame({"key": keys, "time": times[order].round(6)}).to_csv(
            text, header=False, index=False
        )
        n_rows -= len(order)
        yield len(order), text.getvalue().encode()


def command(folder, source):
    MODEL.save(folder / "m.json")
    options = ["--model", folder / "m.json", "--key", "key", "--alarms", folder / "alarms.jsonl"]
    return [sys.executable, "-m", "tick_inhib", "monitor", source, *options]


def throughput(folder):
    with open(folder / "e.csv", "wb") as file:
        file.writelines([b"key,time\n", *(text for _, text in stretches(2 * 10**7))])

    def reading():
        with open(folder / "e.csv", newline="") as file:
            rows = csv.reader(file)
            next(rows)
            for row in rows:
                float(row[1])

    times = []
    for job in [reading, lambda: subprocess.run(command(folder, folder / "e.csv"), check=True)] * 3:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    theirs, ours = min(times[::2]), min(times[1::2])
    print(f"csv module {theirs:.1f} s, monitor {ours:.1f} s: {theirs / ours:.2f} of its rate")
    keyed = KeyedMonitor(DriftMonitor(MODEL))
    keyed.update("first", 0)
    tracemalloc.start()
    keyed.update_many(np.arange(N_KEYS), np.ones(N_KEYS))
    print(f"{tracemalloc.get_traced_memory()[0] / N_KEYS:.0f} bytes a key")
    tracemalloc.stop()


def scattered(folder, n_keys=62_500, n_reads=12):
    """One event for each key in each read, as Kafka gives them; in microseconds of CPU an event."""
    names = np.array([f"sensor-{key}" for key in range(n_keys)], object)
    events = MODEL.simulate(max_jumps=n_keys * n_reads, seed=0)[0].reshape(n_keys, n_reads)
    times = events - events[:, :1]
    order = np.random.default_rng(0).permutation(n_keys)
    reads = [(names[order], times[order, n]) for n in range(n_reads)]

    def as_messages(keys, times):
        pairs = zip(keys, times.tolist(), strict=True)
        lines = [json.dumps({"key": key, "time": time}) + "\n" for key, time in pairs]
        return Chunk("".join(lines).encode(), range(len(lines)))

    def cost(job, arguments):
        spent = []
        for each in arguments:
            began = time.process_time()
            job(*each)
            spent.append(time.process_time() - began)
        return f"{np.median(spent[2:]) / len(arguments[0][-1]) * 1e6:.1f}"

    print("update_many:", cost(KeyedMonitor(DriftMonitor(MODEL)).update_many, reads))
    keyed, schema = KeyedMonitor(DriftMonitor(MODEL)), Schema(TimeFormat(exact=False), key="key")
    decoder = Decoder(schema, TextOptions(), print, messages=True)

    def take(chunk, times):
        for batch in decoder.decode(chunk, False):
            nodes = np.zeros(len(times), np.uint16)
            batching.take(keyed.table, KeyedRows(*batch.keys, batch.times, nodes))

    print("from JSON messages:", cost(take, [(as_messages(*read), read[1]) for read in reads]))
    few = [(keys[:5000], 1.7e9 + times[:5000]) for keys, times in reads]
    print("keys of a FeedMonitor:", cost(KeyedMonitor(FeedMonitor()).update_many, few))


def memory(folder):
    process = subprocess.Popen([*command(folder, "-"), "--event-time"], stdin=subprocess.PIPE)
    process.stdin.write(b"key,time\n")
    sent, marks = 0, [10**7, 5 * 10**7, 10**8]
    for count, text in stretches(10**8):
        process.stdin.write(text)
        if (sent := sent + count) >= marks[0]:
            status = Path(f"/proc/{process.pid}/status").read_text()
            print(
                f"after {marks.pop(0):.0e} events:",
                status.split("VmRSS:")[1].split("\n")[0].strip(),
                flush=True,
            )
    process.communicate()


def refits(folder):
    """How long the other keys wait while one learns a model."""
    waits = []
    for seed in range(101):
        times, monitor = MODEL.simulate(max_jumps=500, seed=seed)[0], DriftMonitor()
        began = time.perf_counter()
        monitor.update_many(times)
        waits.append(time.perf_counter() - began)
    print(
        f"a warm-up of 500 events ends in {np.median(waits[1:]) * 1e3:.0f} ms, at most {max(waits[1:]) * 1e3:.0f}"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["throughput", "scattered", "memory", "refits"]:
        with tempfile.TemporaryDirectory() as name:
            globals()[part](Path(name))
