"""`fedmon backup`, on a coordinator that is being written to, and a restore from what it made."""

import threading

import numpy as np

from client.agent import Agent
from scripts.live import rig
from server.live import ServeOptions, serving

START = 1_700_000_000


def test_a_busy_coordinator_is_backed_up_and_its_agent_refills_the_restored_one(
    tmp_path, fedmon_command, eventually
):
    port, stop, taken = rig.free_port(), threading.Event(), []

    def record():
        while not stop.wait(0.005):
            taken.append(np.sin(len(taken)))
            agent.record_many({"a": taken[-1], "b": -taken[-1]}, START + len(taken))

    with rig.client_for(port) as api, Agent(f"ws://127.0.0.1:{port}", 0.1, tmp_path / "agent") as agent:
        with serving(ServeOptions(tmp_path / "server", port)):
            api.patch("/api/settings", json={"retention": 86400}).raise_for_status()
            (writer := threading.Thread(target=record)).start()
            try:
                eventually(lambda: api.get("/api/summary").json()["readings"] > 100)
                api.get("/metrics")  # It commits.
                fedmon_command("backup", "--state", tmp_path / "server", "--out", tmp_path / "copy")
                copied = len(taken)
                eventually(lambda: len(taken) > copied + 50)
            finally:
                stop.set()
                writer.join()
        with (
            serving(ServeOptions(tmp_path / "copy", 0)) as alone,
            rig.client_for(alone.url.split(":")[2]) as old,
        ):
            assert 100 < old.get("/api/summary").json()["readings"] <= 2 * copied
            assert old.get("/api/settings").json()["retention"] == 86400
        with serving(ServeOptions(tmp_path / "copy", port)):
            agent.close()
            view = np.array([float(row["value"]) for row in rig.stored_view([api])["a"]])
    assert view.shape == (len(taken),)
    assert (np.abs(view - taken) <= 0.1).all()


def test_a_backup_replaces_no_state_and_needs_one(world, fedmon_command):
    def refusal(state, out):
        flags = "--state", world.folder / state, "--out", world.folder / out
        return fedmon_command("backup", *flags, expect=2).stderr

    assert "already holds a state" in refusal("server", "server")
    assert "not the --state folder" in refusal("absent", "copy")
    (world.folder / "server.db").write_text("no database" * 100)
    assert "damaged" in refusal(".", "copy")
    assert not list((world.folder / "copy").iterdir())
