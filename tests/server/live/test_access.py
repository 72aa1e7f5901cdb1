import ssl
import subprocess

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from client.agent import Agent
from fedmon.core.errors import InputError
from fedmon.link import messages
from fedmon.series import Stream
from scripts.live import rig
from server.live.core.access import Gate, Grant, Tokens
from server.live.options import ServeOptions
from tests.server.live.simulation import walk

TOKENS = """
[web]
role = "agent"
secret = "agent-secret-0123456789"
streams = ["web/*"]
[viewer]
role = "read"
secret = "read-secret-0123456789"
[operator]
role = "admin"
secret = "admin-secret-0123456789"
"""


def bearer(role):
    return {"authorization": f"Bearer {role}-secret-0123456789"}


def recording(name):
    return [Stream(name, np.arange(10), walk(10))]


def link_to(api, **options):
    return connect(api.url.replace("http", "ws") + "/link", proxy=None, open_timeout=180, **options)


@pytest.fixture
def guarded(serve, tmp_path):
    (tmp_path / "tokens.toml").write_text(TOKENS)
    return serve(tokens=tmp_path / "tokens.toml")


def test_each_role_has_only_its_own_rights(guarded):
    for method, path, codes in [
        ("GET", "/healthz", [200, 200, 200, 200]),
        ("GET", "/", [200, 200, 200, 200]),
        ("GET", "/api/streams", [401, 403, 200, 200]),
        ("GET", "/api/view.csv", [401, 403, 200, 200]),
        ("GET", "/metrics", [401, 403, 200, 200]),
        ("PATCH", "/api/settings", [401, 403, 403, 200]),
    ]:
        roles = ("wrong", "agent", "read", "admin")
        assert [guarded.request(method, path, headers=bearer(role)).status_code for role in roles] == codes


def test_a_browser_keeps_its_token_in_a_cookie(guarded):
    assert guarded.get("/api/session").status_code == 401
    cookie = guarded.post("/api/session", headers=bearer("read")).headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=strict" in cookie
    assert guarded.get("/api/session").json() == {"tokens": True, "name": "viewer", "admin": False}
    guarded.delete("/api/session")
    assert guarded.get("/api/streams").status_code == 401


@pytest.mark.parametrize(
    ("role", "name", "refusal"),
    [("agent", "db/cpu", "may write only web/"), ("admin", "web/cpu", "needs an agent's token")],
)
def test_an_agent_writes_only_its_own_streams(guarded, tmp_path, role, name, refusal):
    def play(role, name):
        with Agent(guarded.url, 1, tmp_path / role / name, token=f"{role}-secret-0123456789") as agent:
            agent.replay(recording(name))

    play("agent", "web/load")
    with pytest.raises(InputError, match=refusal):
        play(role, name)
    assert [row["node"] for row in guarded.get("/api/streams", headers=bearer("read")).json()] == ["web/load"]


def test_a_page_from_elsewhere_cannot_reach_a_loopback_server(serve):
    api = serve(allow_hosts=("fleet.example",))
    for headers, code in [
        ({"origin": api.url, "sec-fetch-site": "same-origin"}, 200),
        ({"host": "localhost:1"}, 200),
        ({"host": "fleet.example"}, 200),
        ({"host": "rebound.example"}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
    ]:
        assert api.get("/api/streams", headers=headers).status_code == code, headers
    with pytest.raises(InvalidStatus, match="403"):
        link_to(api, origin="http://other.example")


def test_binding_beyond_loopback_needs_tokens_or_an_explicit_word(tmp_path):
    with pytest.raises(InputError, match=r"--tokens FILE, or say --insecure"):
        Gate.of(ServeOptions(tmp_path, host="0.0.0.0"))
    assert Gate.of(ServeOptions(tmp_path, host="0.0.0.0", insecure=True)).objection(
        "other.example", None, None
    )
    assert not Gate.of(ServeOptions(tmp_path, host="::", tokens=tmp_path)).objection(
        "any.example", None, None
    )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no token"),
        ("[a", "not valid TOML"),
        ('[a]\nrole = "root"', "role out of"),
        ('[a]\nrole = "read"\nsecret = "short"', "at least 16"),
        ('[a]\nrole = "agent"\nsecret = "0123456789abcdef"', "list of the streams"),
        (TOKENS.replace("read-secret", "admin-secret"), "same secret"),
    ],
)
def test_a_bad_token_file_is_refused(tmp_path, text, problem):
    (tmp_path / "tokens.toml").write_text(text)
    with pytest.raises(InputError, match=f"tokens.toml: .*{problem}"):
        Tokens.load(tmp_path / "tokens.toml")


def test_what_is_not_the_link_is_refused_in_words(serve):
    api = serve()
    for data, reason in [
        (b"\x80" * (messages.MAX_MESSAGE_BYTES + 1), "at most 131,072 bytes"),
        ("hi", "JSON"),
    ]:
        with link_to(api) as link:
            link.send(data)
            assert reason in messages.decode(link.recv()).reason
    assert api.get("/healthz").status_code == 200


def test_tls(serve, cert, tmp_path):
    api = serve(tls_cert=cert, tls_key=tmp_path / "key.pem", verify=ssl.create_default_context(cafile=cert))
    with pytest.raises(InputError, match="not trusted"), Agent(api.url, 1, tmp_path / "agent") as agent:
        agent.replay(recording("a"))
    with Agent(api.url, 1, tmp_path / "agent", ca=cert) as agent:
        agent.replay(recording("a"))
    assert api.get("/api/summary").json()["readings"] == 10


@pytest.mark.system
def test_a_broker_with_tls_and_a_password(serve, cert, program, tmp_path, monkeypatch):
    port, passwords, config = rig.free_port(), tmp_path / "passwords", tmp_path / "mosquitto.conf"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "me", "p@ss"], check=True)
    files = f"certfile {cert}\nkeyfile {tmp_path / 'key.pem'}\npassword_file {passwords}"
    config.write_text(f"listener {port} 127.0.0.1\n{files}\nuser root\n")
    monkeypatch.setenv("FEDMON_MQTT_PASSWORD", "p@ss")

    def play(user, ca):
        with Agent(f"mqtts://{user}@127.0.0.1:{port}", 1, tmp_path / "agent", ca=ca) as agent:
            agent.replay(recording("a"))

    with rig.Process(tmp_path / "log", program("mosquitto"), "-c", config, port=port) as broker:
        broker.ready()
        api = serve(broker=f"mqtts://me@127.0.0.1:{port}", ca=cert)
        with pytest.raises(InputError, match="not trusted"):
            play("me", None)
        with pytest.raises(InputError, match="Not authorized"):
            play("me:wrong", cert)
        play("me", cert)
    assert api.get("/api/summary").json()["readings"] == 10


def test_a_selector_limits_the_labels_that_a_token_may_write():
    grant = Grant("site", ('{instance=~"a-.*"}', "web/*"))
    assert grant.may_write('up{instance="a-1"}') and grant.may_write("web/cpu")
    assert not grant.may_write('up{instance="b-1"}') and not grant.may_write("up")
    assert not grant.may_write('up{instance="a-1"}', {"labels": {"instance": "b-1"}})
    assert not grant.may_write('up{instance="b-1"}', {"labels": {"instance": "a-1"}})
