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
from fedmon.series import Stream
from server.live import ServeOptions, serving

pytestmark = pytest.mark.system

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


def test_a_fleet_is_summed_paged_and_searched(page, ended_fleet):
    page.goto(ended_fleet)
    expect(figure(page, "Messages saved")).to_have_text("90.0%")
    expect(page.locator("#aggregates tr").first.locator("td").nth(2)).to_have_text("7,140")
    expect(page.locator("#streams tr")).to_have_count(50)
    page.click("#next")
    expect(page.locator("#count")).to_have_text("51–100 of 121")
    page.fill("#search", "METER-11")
    expect(page.locator("#streams tr")).to_have_count(10)
    page.click("#streams >> text=meter-117")
    expect(page.locator("#stream-name")).to_have_text("meter-117ended")
    expect(page.locator("#facts")).to_contain_text("117 ± 0.5")
    page.hover("#plot .u-over")
    expect(page.locator("#plot .u-legend")).to_contain_text("116.5 to 117.5")


def test_a_name_stays_text_and_fits_a_phone(page, ended_fleet):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(ended_fleet)
    page.locator("#streams a").first.click()
    expect(page.locator("#stream-name")).to_have_text(f"{MARKUP}ended")
    expect(page.locator("#plot canvas")).to_be_visible()
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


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
        expect(page.locator("#coverage")).to_contain_text("Left out: 1 stale")
    expect(page.locator("#offline")).to_contain_text("out of date")


def test_the_live_demo_shows_events_and_stops_cleanly(page, tmp_path):
    command = [Path(sys.executable).with_name("fedmon"), "demo", "--live"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as demo:
        try:
            page.goto(re.search(r"http://\S+", demo.stdout.readline())[0])
            expect(page.locator("#title")).to_contain_text("synthetic")
            expect(figure(page, "Live, of 12")).to_have_text("12")
            expect(page.locator("#alerts .tag.massive").first).to_be_attached()
            expect(page.locator("#timeline canvas")).to_be_visible()
            demo.send_signal(signal.SIGINT)
            assert (demo.communicate(timeout=60)[1], demo.returncode) == ("", 0)
        finally:
            demo.kill()
    assert not list(tmp_path.iterdir())
