"""The page, in Chromium, against a real coordinator and agent."""

import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from client.agent import Agent
from fedmon.core.stream import Clock, Stream
from scripts.live import rig
from server.live import ServeOptions, serving

pytestmark = pytest.mark.system

FEDMON = Path(sys.executable).with_name("fedmon")
PATIENCE_MS = 120_000
MARKUP = '<img src=x onerror="document.title=1">&[a]*#'
QUIET_FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_FLAGS)


@pytest.fixture
def page(browser):
    """A tab that must raise no error, and ask for nothing but its own server."""
    tab, errors, hosts = browser.new_page(viewport={"width": 1280, "height": 900}), [], set()
    tab.set_default_timeout(PATIENCE_MS)
    tab.on("pageerror", lambda error: errors.append(error))
    tab.on("request", lambda request: hosts.add(httpx.URL(request.url).host))
    yield tab
    tab.close()
    assert (errors, hosts) == ([], {"127.0.0.1"})


@pytest.fixture(scope="module")
def ended_fleet(tmp_path_factory):
    folder, steps = tmp_path_factory.mktemp("fleet"), np.arange(10)
    streams = [Stream(f"meter-{n:03}", steps, np.full(10, float(n))) for n in range(120)]
    with serving(ServeOptions(folder / "server", port=0)) as service:
        with Agent(service.url, 0.5, folder / "agent", policy="deadband") as agent:
            agent.replay([*streams, Stream(MARKUP, steps, np.zeros(10))])
        yield service.url


def figure(page, label):
    return page.locator(f"dt:text-is('{label}') + dd")


def cells(page, table, label):
    return page.locator(f"#{table} tr", has_text=label).locator("td")


def assert_fits(page):
    """Nothing is wider than the window or its panel, and no row of a table has wrapped."""
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    too_wide = "panels => panels.filter(each => each.scrollWidth > each.clientWidth).map(each => each.id)"
    assert page.locator(".panel:visible").evaluate_all(too_wide) == []
    heights = page.locator("table:not(.u-legend) tbody tr:visible").evaluate_all(
        "rows => rows.map(r => r.offsetHeight)"
    )
    assert max(heights) < 36


def test_plain_names_are_paged_and_searched_and_summed_only_on_the_operators_word(page, ended_fleet):
    page.goto(ended_fleet)
    expect(page.locator("#savings")).to_contain_text("Sent 10% of the readings (a deadband: 10%)")
    page.click("#next")
    expect(page.locator("#count")).to_have_text("101–121 of 121")
    page.fill("#search", "METER-11")
    expect(page.locator("#streams tr:not(.host)")).to_have_count(10)
    page.click("#streams >> text=meter-117")
    expect(page.locator("#chart-name")).to_have_text("meter-117ended")
    expect(page.locator("#facts")).to_contain_text("117 ± 0.5")
    page.hover("#plot .u-over")
    expect(page.locator("#plot .u-legend")).to_contain_text("116.5 to 117.5")
    page.click("text=Plot together")
    expect(page.locator("#coverage")).to_contain_text("not aggregated")
    page.click("text=They measure the same thing")
    expect(cells(page, "aggregates", "Sum").nth(2)).to_have_text("1,145")


def test_a_name_stays_text_and_fits_a_phone(page, ended_fleet):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(ended_fleet)
    page.locator("#streams tr:not(.host) a").first.click()
    expect(page.locator("#chart-name")).to_have_text(f"{MARKUP}ended")
    expect(page.locator("#plot canvas")).to_be_visible()
    assert page.locator("img").count() == 0
    assert_fits(page)


def test_a_link_shows_the_same_range_forecast_and_hosts_to_someone_else(page, serve, tmp_path):
    api, times = serve(), 1_800_000_000 + 60 * np.arange(600)
    clock, totals = Clock("s", 60, utc=True), 120_000.0 * np.arange(600)
    with Agent(api.url, 0, tmp_path / "agent") as agent:
        agent.replay([Stream(f"web-{n}/sent_bytes_total", times, n * totals, clock) for n in (1, 2)])
    page.goto(api.url)
    page.select_option("#range", "1h")
    page.check("#forecast")
    expect(page.locator("#plot .u-legend .listed", has_text="forecast")).to_be_visible()
    page.click("text=On every host")
    expect(page.locator("#plot .u-legend")).to_contain_text("web-24\xa0kB/s")
    box = page.locator("#plot .u-over").bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 250, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.locator("#range")).to_have_value("chosen")
    page.reload()
    expect(page.locator("#range")).to_have_value("chosen")
    expect(page.locator("#chart-labels")).to_have_text("2 streams, as rates")


def test_a_firing_alert_comes_first_and_is_acknowledged_and_silenced(page, serve, tmp_path):
    api = serve(rule_tables=({"name": "hot", "above": 80},))
    with Agent(api.url, 5, tmp_path / "agent", heartbeat=0.2) as agent:
        agent.record(f"web-1/{MARKUP}", 90)
        page.goto(api.url)
        expect(page.locator("#firing")).to_contain_text(f"{MARKUP} is above 80")
        assert page.locator("#alerts").bounding_box()["y"] < page.locator("#overview").bounding_box()["y"]
        expect(cells(page, "hosts", "web-1").nth(1)).to_have_text("1 alertlive")
        page.click("text=Acknowledge")
        page.click("#firing >> text=Silence")
        page.click("text=Add silence")
        expect(page.locator("#firing")).to_contain_text("acknowledged, silenced")
        assert [(each["rule"], each["host"]) for each in api.get("/api/silences").json()] == [
            ("hot", "web-1")
        ]
        page.click("#silences >> text=End")
        expect(page.locator("#silences-title")).to_have_text("Silences (0)")
        agent.record(f"web-1/{MARKUP}", 10)
        expect(page.locator("#alerts-title")).to_have_text("No alert is firing")


def test_node_exporters_series_fit_three_widths(page, serve, program, tmp_path):
    api, address = serve(), f"127.0.0.1:{rig.free_port()}"
    exporter = [program("prometheus-node-exporter"), f"--web.listen-address={address}"]
    agent = [FEDMON, "agent", "--server", api.url, "--error", "1%", "--state", tmp_path / "agent"]
    with ExitStack() as running:
        for command in (exporter, [*agent, "--scrape", f"http://{address}/metrics", "--interval", "1"]):
            running.callback(running.enter_context(subprocess.Popen(command)).kill)
        page.goto(api.url)
        page.fill("#search", "cpu_seconds mode=idle")
        page.click("text=Plot together")
        expect(cells(page, "aggregates", "Sum").nth(2)).to_contain_text("s/s")
        page.fill("#search", "node_memory_MemTotal")
        expect(cells(page, "streams", "MemTotal").nth(1)).to_have_text(re.compile(r"[\d.]+.[MGT]B"))
        page.fill("#search", "node_")
        expect(page.locator("#next")).to_be_enabled()
        for width in (1280, 820, 360):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function("() => plot.firstChild.firstChild.offsetWidth <= plot.clientWidth")
            assert_fits(page)
        page.click("text=Plot together")
        expect(page.locator("#coverage")).to_contain_text("not aggregated")


def test_an_admin_signs_in_changes_a_bound_and_sees_what_is_not_known(page, tmp_path):
    (tmp_path / "tokens.toml").write_text(
        f'[ops]\nrole = "admin"\nsecret = "{"o" * 16}"\n'
        f'[pumps]\nrole = "agent"\nsecret = "{"p" * 16}"\nstreams = ["*"]\n'
    )
    with ExitStack() as running:
        options = ServeOptions(tmp_path / "server", port=0, tokens=tmp_path / "tokens.toml")
        url = running.enter_context(serving(options)).url
        page.goto(url)
        page.fill("#token", "not the secret")
        page.press("#token", "Enter")
        expect(page.locator("#sign-in output")).to_have_text("That token is not known.")
        page.fill("#token", "o" * 16)
        page.press("#token", "Enter")
        expect(page.locator("#notices")).to_contain_text("No stream has arrived yet")

        # An agent that fails leaves its streams open, where one that closes would end them.
        with (
            pytest.raises(InterruptedError),
            Agent(url, 1.0, tmp_path / "agent", token="p" * 16, policy="deadband", heartbeat=0.2) as agent,
        ):
            agent.record("pump", 40.0)
            expect(page.locator("#facts")).to_contain_text("40 ± 1")
            page.fill("#error", "-3")
            page.press("#error", "Enter")
            expect(page.locator("#outcome")).to_contain_text("-3")
            page.fill("#error", "0.25")
            page.press("#error", "Enter")
            for _ in range(600):
                agent.record("pump", 40.0)
                page.wait_for_timeout(100)
                if "± 0.25" in page.inner_text("#facts"):
                    break
            expect(page.locator("#facts")).to_contain_text("40 ± 0.25")
            raise InterruptedError
        expect(figure(page, "Stale")).to_have_text("1")
        expect(page.locator("#streams")).to_contain_text("unknown")
        expect(page.locator("#agents")).to_contain_text("away")
    expect(page.locator("#offline")).to_contain_text("out of date")


def test_the_live_demo_shows_events_and_stops_cleanly(page, tmp_path):
    command = [FEDMON, "demo", "--live"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as demo:
        try:
            page.goto(re.search(r"http://\S+", demo.stdout.readline())[0])
            expect(page.locator("#title")).to_contain_text("synthetic")
            expect(figure(page, "Streams live, of 24")).to_have_text("24")
            expect(page.locator("#firing")).to_contain_text("in temperature_celsius on synthetic-")
            expect(page.locator("#timeline canvas")).to_be_visible()
            demo.send_signal(signal.SIGINT)
            assert (demo.communicate(timeout=60)[1], demo.returncode) == ("", 0)
        finally:
            demo.kill()
    assert not list(tmp_path.iterdir())
