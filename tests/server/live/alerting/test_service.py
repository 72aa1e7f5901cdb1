"""Alerts as an operator meets them: over HTTP, at a webhook, and in a real Alertmanager."""

import json
import re
import subprocess
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest

from client.agent import Agent
from fedmon.core.stream import Stream
from fedmon.detect import DEFAULT_RULES
from scripts.live import rig
from server.live import ServeOptions, serving
from server.live.storage.store import Store

HOT = {"name": "hot", "above": 80, "action": "Cool it."}


@pytest.fixture
def hook():
    """A receiver that gives the `answers` first, and then 204. It keeps each post's path, body and answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            code = server.answers.pop(0) if server.answers else 204
            server.posts.append((self.path, body, code))
            self.send_response(code)
            self.send_header("location", "/moved")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.posts, server.url = [], [], f"http://127.0.0.1:{server.server_port}/hook"
        server.taken = lambda: [body for _, body, code in server.posts if code == 204]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(serve, tmp_path):
    """Start a coordinator with rules and an agent, and get the API and the agent's `record`."""
    with ExitStack() as stack:

        def start_both(rules=(HOT,), error=5, **options):
            api = serve(rule_tables=tuple(rules), **options)
            return api, stack.enter_context(Agent(api.url, error, tmp_path / "agent", heartbeat=0.2)).record

        yield start_both


def alerts(api, **parameters):
    return api.get("/api/alerts", params=parameters).raise_for_status().json()


@pytest.mark.parametrize("code", [301, 401, 404, 503])
def test_the_webhook_gets_each_change_in_order_whatever_it_answers_first(
    start, hook, eventually, code, capsys
):
    hook.answers = [code]
    api, record = start(webhook=hook.url)
    for value in (79.9, 80.1, 79.9):
        record("a", value)
    eventually(lambda: len(hook.taken()) == 2)
    assert [(body["state"], body["action"]) for body in hook.taken()] == [
        ("firing", "Cool it."),
        ("resolved", "Cool it."),
    ]
    assert {body["id"] for body in hook.taken()} == {alerts(api, state="resolved")[0]["id"]}
    assert hook.posts[1][0] == ("/moved" if code == 301 else "/hook")
    assert code == 301 or f"the webhook failed (HTTP {code})" in capsys.readouterr().out


def test_an_alert_whose_body_is_refused_holds_up_no_other_and_is_tried_again(
    start, hook, eventually, monkeypatch
):
    monkeypatch.setattr("server.live.alerting.delivery.outbox._RETRY_REFUSED_SECONDS", 1.0)
    hook.answers = [400]
    _, record = start(webhook=hook.url)
    record("a", 90)
    record("b", 90)
    eventually(lambda: len(hook.taken()) == 2)
    assert [body["nodes"] for body in hook.taken()] == [["b"], ["a"]]


@pytest.mark.parametrize("scheme", ["socks5", "socks4"])
def test_a_proxy_that_does_not_work_costs_neither_the_coordinator_nor_the_alert(
    tmp_path, hook, eventually, monkeypatch, scheme
):
    monkeypatch.setattr("fedmon.prometheus.http.is_loopback", lambda _: False)
    for name in ("no_proxy", "http_proxy", "https_proxy", "all_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    monkeypatch.setenv("all_proxy", f"{scheme}://127.0.0.1:{rig.free_port()}")
    options, reports = ServeOptions(tmp_path / "server", 0, webhook=hook.url, rule_tables=(HOT,)), []
    with serving(options, reports.append) as service:
        with Agent(service.url, 5, tmp_path / "agent") as agent:
            agent.record("a", 90)
        eventually(lambda: reports)
        troubles = httpx.get(f"{service.url}/api/summary", trust_env=False).json()["troubles"]
        assert "the webhook takes no alerts" in troubles[0]
    monkeypatch.delenv("all_proxy")
    with serving(options):
        assert eventually(hook.taken)[0]["nodes"] == ["a"]


def test_a_slack_body_keeps_a_streams_name_as_text(start, hook, eventually):
    _, record = start(webhook=hook.url, webhook_format="slack")
    record("<!channel> & co", 90)
    text = eventually(hook.taken)[0]["text"]
    assert text == "[WARNING] hot: &lt;!channel&gt; &amp; co is above 80\nCool it."


def test_a_silenced_alert_is_listed_and_is_posted_only_once_the_silence_ends(start, hook, eventually):
    api, record = start(webhook=hook.url)
    silence = api.post("/api/silences", json={"host": "web-*", "for": "1h"}).raise_for_status().json()
    record("web-1/cpu", 90)
    record("db/cpu", 90)
    eventually(hook.taken)
    assert {each["subject"]: each["silenced"] for each in alerts(api)} == {"web-1": True, "db": False}
    assert [body["hosts"] for body in hook.taken()] == [["db"]]
    assert api.get("/api/silences").json() == [silence]
    api.delete(f"/api/silences/{silence['id']}").raise_for_status()
    eventually(lambda: len(hook.taken()) == 2)
    for body, words in [
        ({}, "needs a duration"),
        ({"for": 1, "hots": "a"}, "no field"),
        ({"for": 1, "host": 1}, "text"),
    ]:
        assert words in api.post("/api/silences", json=body).json()["error"]


def test_an_acknowledgement_is_kept_until_it_is_taken_back(start, eventually):
    api, record = start()
    record("a", 90)
    which = {"alert": eventually(lambda: alerts(api, state="firing"))[0]["id"]}
    api.put("/api/acknowledgement", params=which).raise_for_status()
    assert alerts(api)[0]["acknowledged"]["at"] > 0
    api.delete("/api/acknowledgement", params=which).raise_for_status()
    assert alerts(api)[0]["acknowledged"] is None
    assert api.put("/api/acknowledgement", params={"alert": "x"}).status_code == 404


def test_a_rule_on_an_aggregate_says_whether_it_is_certain(start, eventually):
    mean = {"nodes": "cpu", "aggregate": "mean", "above": 80}
    api, record = start([mean | {"name": "maybe"}, mean | {"name": "surely", "certain": True}])
    record("a/cpu", 80)
    record("b/cpu", 84)
    (found,) = eventually(lambda: alerts(api))
    assert (found["rule"], found["certain"]) == ("maybe", False)
    assert "mean(cpu) is above 80 (not certain: it may be from" in found["message"]
    record("a/cpu", 120)
    eventually(lambda: [alert["certain"] for alert in alerts(api, state="firing")] == [True, True])
    record("a/cpu", 0)
    eventually(lambda: not alerts(api, state="firing"))


def test_a_rule_on_events_alone_raises_an_alert_for_each_incident(serve, hook, eventually, tmp_path):
    api = serve(webhook=hook.url)
    api.put("/api/rules", json=[{"name": "step", "kinds": ["shift"]}]).raise_for_status()
    api.patch("/api/settings", json={"scope": {"hold": 0}}).raise_for_status()
    values = np.random.default_rng(0).normal(0, 1, 400) + 20 * (np.arange(400) >= 300)
    with Agent(api.url, 0.5, tmp_path / "agent") as agent:
        agent.replay([Stream("a", np.arange(400), values)])
    first = eventually(hook.taken)[0]
    assert (first["id"], first["message"]) == (alerts(api)[-1]["id"], "Isolated shift on a")


def test_alertmanager_sees_an_alert_fire_and_resolve_and_is_told_again_after_its_restart(
    start, hook, program, tmp_path, eventually, monkeypatch
):
    monkeypatch.setattr("server.live.alerting.delivery.outbox.REFRESH_SECONDS", 0.5)
    route = {"receiver": "hook", "group_by": ["host"], "group_wait": "0s", "group_interval": "1s"}
    config = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}]}
    (tmp_path / "am.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{rig.free_port()}"
    command = [program("prometheus-alertmanager"), f"--config.file={tmp_path / 'am.yml'}"]
    command += [f"--web.listen-address={address}", "--cluster.listen-address="]
    _, record = start(alertmanager=f"http://{address}")
    record("web-1/cpu", 90)
    for run in (1, 2):
        with subprocess.Popen([*command, f"--storage.path={tmp_path / str(run)}"]) as process:
            try:
                eventually(lambda run=run: len(hook.taken()) == run)
                if run == 2:
                    record("web-1/cpu", 10)
                    eventually(lambda: len(hook.taken()) == 3)
            finally:
                process.kill()
    assert [body["status"] for body in hook.taken()] == ["firing", "firing", "resolved"]
    (first,) = hook.taken()[0]["alerts"]
    assert first["labels"] == {"alertname": "hot", "host": "web-1", "severity": "warning", "source": "fedmon"}
    assert first["annotations"]["summary"] == "web-1/cpu is above 80"


def test_an_alert_that_the_first_release_had_not_posted_is_posted_and_listed(
    serve, hook, eventually, tmp_path
):
    body = {
        "id": "gap/isolated/gap/5/a",
        "rule": "gap",
        "severity": "warning",
        "action": "",
        "message": "A gap",
    }
    body |= {"scope": "isolated", "kinds": ["gap"], "nodes": ["a"], "time": 5, "x": 5.0, "axis": "step"}
    store = Store(tmp_path / "server")
    store.database.write("INSERT INTO alerts VALUES (NULL, ?, 1.0, 1, ?)", body["id"], json.dumps(body))
    store.commit(0)
    store.database.close()
    api = serve(webhook=hook.url)
    assert eventually(hook.taken) == [body]
    assert alerts(api)[0].items() >= (body | {"state": "resolved"}).items()


def test_a_filling_disk_is_one_alert_that_resolves_once_there_is_room(start, eventually, monkeypatch):
    monkeypatch.setattr("server.live.alerting.watchers.forecasts.ROUND_SECONDS", 0)
    monkeypatch.setattr("server.live.alerting.watchers.forecasts.CALM_SECONDS", 0)
    api, record = start([rule.to_dict() for rule in DEFAULT_RULES if rule.condition == "forecast"], error=0.1)
    times = iter(time.time() - 86_400 + 60 * np.arange(1000))
    for minute, now in zip(range(200), times, strict=False):
        record("db/disk_percent", 60 + 0.1 * minute, now)
        record("web/disk_percent", 90 + 0.3 * (minute % 2), now)
    (found,) = eventually(lambda: alerts(api))
    assert re.fullmatch(r"db/disk_percent will be above 95 in about [2-6](\.\d)? h", found["message"])
    for _, now in zip(range(200), times, strict=False):
        record("db/disk_percent", 40, now)
    eventually(lambda: [alert["state"] for alert in alerts(api)] == ["resolved"])


def test_a_mistake_in_a_config_files_rule_names_its_line(tmp_path):
    (tmp_path / "f.toml").write_text('[[rules]]\nname = "a"\n\n[[rules]]\nname = "b"\nabove = "high"\n')
    command = [rig.FEDMON, "serve", "--port", "0", "--config", "f.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=rig.PATIENCE)
    assert (done.returncode, "f.toml, line 4: rule 'b': above must be" in done.stderr) == (2, True), (
        done.stderr
    )
