"""`--config` of `agent` and `serve`."""

from contextlib import contextmanager
from pathlib import Path

import pytest
import typer

from fedmon.cli.app import build_app
from fedmon.cli.live import agent_run
from fedmon.core.errors import InputError
from server.live import service

DEPLOY = Path(__file__).resolve().parents[3] / "deploy"
AGENT = '[agent]\nserver = "ws://127.0.0.1:1"\nerror = 1\n'


class StartedError(Exception):
    """Carries what a command would have run with."""


@pytest.fixture
def start(tmp_path, monkeypatch):
    @contextmanager
    def serving(options, _):
        raise StartedError(options)
        yield

    def runner(*_):
        raise StartedError(seen[-1])

    def run(command, text, *flags):
        (tmp_path / "fedmon.toml").write_text(text)
        with pytest.raises(StartedError) as started:
            build_app()([command, "--config", str(tmp_path / "fedmon.toml"), *flags], standalone_mode=False)
        return started.value.args[0]

    seen, run_agent = [], agent_run.run_agent
    monkeypatch.setattr(service, "serving", serving)
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr(agent_run, "Runner", runner)
    monkeypatch.setattr(
        agent_run, "run_agent", lambda flags, file: seen.append(flags) or run_agent(flags, file)
    )
    return run


def test_the_shipped_files_are_read_and_a_flag_beats_them(start):
    flags = start("agent", (DEPLOY / "agent.toml").read_text(), "--error", "0")
    assert (flags.error, flags.label, flags.sources) == ("0", ["site=berlin"], ["scrape", "listen"])
    options = start("serve", (DEPLOY / "coordinator.toml").read_text())
    assert (options.retention, options.remote_write) == (30 * 86400, "http://127.0.0.1:9090/api/v1/write")


def test_lists_switches_and_paths_beside_the_file(start, tmp_path):
    flags = start("agent", AGENT + 'missing = [-9999, "ERR"]\ndetect = false\nspool_mb = 5\nstate = "here"')
    assert (flags.reading.missing, flags.detect, flags.spool_mb) == ("-9999,ERR", False, 5)
    assert flags.state == tmp_path / "here"


@pytest.mark.parametrize("command", ["agent", "serve"])
def test_every_flag_is_a_key(start, command):
    names = [flag.opts[0][2:] for flag in typer.main.get_command(build_app()).commands[command].params]
    for name in set(names) - {"config"}:
        with pytest.raises(InputError, match=rf"line 2: {name} must be"):
            start(command, f"[{command}]\n{name} = 2025-01-01")


@pytest.mark.parametrize(
    ("command", "line", "cause"),
    [
        ("agent", "scrap = 'x'", "did you mean scrape"),
        ("agent", "scrape = 'localhost'", "--scrape must look like"),
        ("agent", "listen = '0.0.0.0:9201'", "give a token"),
        ("agent", "subscribe = 'mqtt://127.0.0.1:1'", "--subscribe must look like"),
        ("agent", "interval = 'often'", "not a valid float"),
        ("agent", "policy = 'best'", "best"),
        ("agent", "timezone = 'Mars/Olympus'", "Mars/Olympus"),
        ("agent", "token-file = 'absent'", "absent"),
        ("agent", "plan = 'absent'", "absent"),
        ("agent", "heartbeat = -1", "heartbeat"),
        ("agent", "keep 5", "not valid TOML"),
        ("serve", "port = 70000", "70000"),
        ("serve", "retention = 'long'", "must be a duration"),
        ("serve", "remote-write = 'localhost'", "must be an address"),
        ("serve", "remote-write-label = ['a=b']", "goes with --remote-write"),
        ("serve", "broker = 'localhost'", "mqtt://"),
    ],
)
def test_a_mistake_names_its_line(start, command, line, cause):
    above = AGENT if command == "agent" else "# The centre\n[serve]\nseed = 1\n"
    with pytest.raises(InputError, match=rf"fedmon.toml, line 4\b.*{cause}"):
        start(command, f"{above}{line}\n")
