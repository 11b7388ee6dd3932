"""What `--report` costs with 10,000 keys, and how quick the page is in headless Chromium.

It needs chromium and chromedriver on the path, and the PyPI package selenium.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import browser
import numpy as np
import pandas as pd

N_KEYS, N_DAYS, EVENTS_A_KEY, START = 10_000, 4, 400, 1_700_000_000.0
BROKEN = "sensor-7777"


def write_feed(path):
    """Steady keys, of which one is silent for most of the third day."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, N_DAYS * 86_400, N_KEYS * EVENTS_A_KEY))
    keys = np.char.add("sensor-", rng.integers(0, N_KEYS, len(times)).astype(str))
    kept = (keys != BROKEN) | (np.abs(times - 2.5 * 86_400) > 36_000)
    pd.DataFrame({"key": keys[kept], "time": (START + times[kept]).round(3)}).to_csv(
        path, index=False
    )


def run(folder, *options):
    began = time.perf_counter()
    command = [sys.executable, "-m", "tick_inhib", "monitor", "e.csv", "--key", "key", *options]
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1e3


def timed(driver, script):
    """Milliseconds until the frame after `script` is drawn."""
    return driver.execute_async_script(
        f"const began = performance.now(); {script};"
        "requestAnimationFrame(() => setTimeout(() => arguments[0](performance.now() - began)));"
    )


def main(folder):
    (writer := multiprocessing.Process(target=write_feed, args=[folder / "e.csv"])).start()
    writer.join()  # a child starts with its parent's peak of memory
    print("without a page: {:.0f} s, {:.0f} MB".format(*run(folder)))
    print("with --report: {:.0f} s, {:.0f} MB".format(*run(folder, "--report", "r.html")))
    print(f"the page: {(folder / 'r.html').stat().st_size / 1e6:.1f} MB")
    with browser.chromium() as driver:
        began = time.perf_counter()
        driver.get((folder / "r.html").as_uri())
        timed(driver, "")
        print(f"it opens in {time.perf_counter() - began:.1f} s")
        rank = driver.execute_script(f"return keys.findIndex((key) => key.name === '{BROKEN}') + 1")
        print(f"the key that was silent ranks {rank}")
        for name, script in {
            "a search": "$('search').value = '77'; $('search').oninput()",
            "choosing a key": "choose(keys[1].id)",
            "all keys again": "choose(null)",
            "a zoom": f"zoomTo([{START + 86_400}, {START + 2 * 86_400}])",
        }.items():
            print(f"{name}: {timed(driver, script):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else name))
