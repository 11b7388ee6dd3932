"""The page in headless Chromium. It needs chromium, chromedriver and selenium."""

import json
import re
import signal
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import browser
import numpy as np
import pandas as pd
import pytest
import running
import seasons
from running import MODEL, records, wait_for
from seasons import DAY, HOUR, MONDAY
from selenium.webdriver import ActionChains

from tick_inhib import SignedHawkes

NOON = MONDAY + 9.5 * DAY
TIMES = seasons.scaled(seasons.feed(0.02, 11, 3), NOON, NOON + 4 * HOUR, 0.2).round(3)
MARKUP = "</script><img src=x onerror=alert(1)><a href='x'><b>{data}$x$"


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as driver:
        yield driver


@pytest.fixture
def page(chromium):
    """No test may leave an error on the console."""
    chromium.get("about:blank")
    chromium.get_log("browser")
    chromium.get_log("performance")
    yield chromium
    errors = [entry for entry in chromium.get_log("browser") if "data.json" not in entry["message"]]
    assert not errors


def opened(page, cli, *options):
    assert cli("monitor", "e.csv", "--report", "r.html", "--alarms", "a", *options)[0] == 0
    page.get(Path("r.html").resolve().as_uri())


def find(page, selector):
    return page.find_element("css selector", selector)


def texts(page, selector):
    return page.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)", selector
    )


def trace(page, chart, name):
    return page.execute_script(f"return $('{chart}').data.find((t) => t.name === '{name}')")


def test_a_replay_loads_nothing_shows_the_right_rates_and_zooms(page, cli):
    np.savetxt("e.csv", TIMES, "%.3f")
    opened(page, cli, "--timezone", "Asia/Kolkata", "--false-alarm-every", "90d")
    events = (json.loads(entry["message"])["message"] for entry in page.get_log("performance"))
    urls = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith("data:")} == {page.current_url}

    def check_rates():
        shown, zone = trace(page, "rate", "observed"), ZoneInfo("Asia/Kolkata")
        edges = [datetime.fromisoformat(x).replace(tzinfo=zone).timestamp() for x in shown["x"]]
        per_minute = 60 * np.histogram(TIMES, edges)[0] / np.diff(edges)
        assert texts(page, "#rate .ytitle") == ["events a minute"]
        assert shown["y"][1:-2] == pytest.approx(per_minute[1:-1], abs=0.01)
        return edges[-1] - edges[0], edges[2] - edges[1]

    whole, coarse = check_rates()
    chart = find(page, "#rate .nsewdrag")
    ActionChains(page).click_and_hold(chart).move_by_offset(60, 0).release().perform()
    wait_for(find(page, "#all-time").is_displayed, 10)
    span, fine = check_rates()
    assert span < whole / 10 and fine < coarse
    time.sleep(0.5)  # or the end of the drag counts as the first click
    ActionChains(page).double_click(find(page, "#rate .nsewdrag")).perform()
    wait_for(lambda: not find(page, "#all-time").is_displayed(), 10)
    alarm, cells = records("a")[-1], texts(page, "#incidents tbody tr:first-child td")
    assert cells[-1] == alarm["message"] and str(alarm["observed"]) in cells
    assert f"since {cells[1][-5:]}" in alarm["message"]  # both are in the zone
    find(page, "#incidents tbody tr").click()
    assert check_rates()[0] < 2 * DAY and trace(page, "rate", "fewer events")


def test_names_stay_text_and_restart_times_are_drawn(page, cli):
    model = SignedHawkes([2.0, 2.0], -1.5 * np.eye(2), 2.0, node_names=[MARKUP, "b"])
    model.save("m.json")
    parts = [
        pd.DataFrame({"key": key, "node": name, "time": times})
        for key, end in ((MARKUP, 100), ("__proto__", 300))
        for name, times in zip(model.node_names, model.simulate(end, seed=end), strict=True)
    ]
    pd.concat(parts).sort_values("time").to_csv("e.csv", index=False)
    opened(page, cli, "--model", "m.json", "--key", "key")
    find(page, "#keys tbody tr").click()
    assert texts(page, "#keys td:first-child") == [MARKUP, "__proto__"]
    assert texts(page, "#rate-of, #intensity-of") == [f": {MARKUP}"] * 2
    assert texts(page, "#intensity .legendtext") == [MARKUP[:30], "b"]
    assert not page.find_elements("css selector", "img, b, a[href='x']")
    assert len(trace(page, "intensity", "restart time of b")["x"]) > 10


def test_ten_thousand_keys_can_be_searched_and_few_are_drawn(page, cli):
    SignedHawkes([1.0], [[0.0]], 1.0).save("m.json")
    keys, times = np.tile(np.arange(10_000), 30), np.repeat(np.arange(30.0), 10_000)
    kept = (keys != 7777) | (times < 3)
    Path("e.csv").write_text(running.as_csv([f"k{k}" for k in keys[kept]], times[kept].tolist()))
    opened(
        page, cli, "--model", "m.json", "--key", "key", "--keep-ties", "--false-alarm-interval", 1e6
    )
    assert texts(page, "#keys td:first-child")[0] == "k7777"
    assert len(texts(page, "*")) < 2000 and Path("r.html").stat().st_size < 12e6
    find(page, "#search").send_keys("K999")
    assert sorted(texts(page, "#keys td:first-child")) == ["k999"] + [f"k999{n}" for n in range(10)]
    page.find_elements("css selector", "#keys tbody tr")[-1].click()
    assert "first 100 keys only" in find(page, "#rate-note").text


def url_in(folder):
    return wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", (folder / "log").read_text()))[0]


def test_the_live_page_follows_keeps_its_zoom_and_says_when_the_monitor_is_gone(page, tmp_path):
    def append(start, end):
        with open(tmp_path / "e.csv", "a") as file:
            file.writelines(f"{t}\n" for t in TIMES[(start <= TIMES) & (end > TIMES)].tolist())

    def says(selector, words):
        wait_for(lambda: words in find(page, selector).text)

    options = "e.csv", "-f", "--event-time", "--false-alarm-every", "90d", "--serve", 0
    with running.monitor(*options, "--report", "r.html", folder=tmp_path) as run:
        page.get(url_in(tmp_path))
        says("#about", "No event has come yet")
        append(0, NOON + 2 * HOUR)
        says("#verdict", "1 open incident")
        page.execute_script("document.querySelector('#incidents tbody tr').click()")
        zoom = page.execute_script("return $('rate').layout.xaxis.range")
        append(NOON + 2 * HOUR, np.inf)
        says("#verdict", "no open incident")
        assert page.execute_script("return $('rate').layout.xaxis.range") == zoom
        (tmp_path / "e.csv").unlink()
        says("#verdict", "source down")
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 0
    says("#stale", "does not answer")
    page.get((tmp_path / "r.html").as_uri())
    assert texts(page, "#tiles dd")[0] == f"{len(TIMES):,}"


def test_a_finished_file_stays_served_until_a_signal(page, tmp_path):
    MODEL.save(tmp_path / "m.json")
    (tmp_path / "e.csv").write_text(running.as_csv(*running.keyed_rows(3, 300)))
    options = "e.csv", "--model", "m.json", "--key", "key", "--serve", 0, "--alarms", "a"
    with running.monitor(*options, folder=tmp_path) as run:
        wait_for(lambda: "until Ctrl-C" in (tmp_path / "log").read_text())
        page.get(url_in(tmp_path))
        *_, last = wait_for(lambda: texts(page, "#keys td:first-child"))
        page.execute_script("document.querySelector('#keys tbody tr:last-child').click()")
        wait_for(lambda: find(page, "#intensity").is_displayed())
        assert texts(page, "#intensity-of") == [f": {last}"] and find(page, "#rate").is_displayed()
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
