"""Headless Chromium, for the tests and the benchmark of the page."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

#: Without most of these, it calls home as it starts.
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server --window-size=1280,1900"
)


def chromium():
    """A driver, to use in `with`. Given both programs, Selenium downloads nothing."""
    found = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not all(found):
        raise FileNotFoundError("chromium and chromedriver must be on the path")
    options = webdriver.ChromeOptions()
    options.binary_location = found[0]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom it has no sandbox
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, Service(found[1]))
