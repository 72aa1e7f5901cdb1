from scripts.live import rig
from server.live import ServeOptions, serving


def test_piped_lines_follow_the_flags_and_a_clock_that_steps_back_is_named_and_counted(
    tmp_path, fedmon_command
):
    minutes = [0, 1, 2, 3, 1, 2, 4]
    rows = [f"2025-03-01 10:0{minute};a;{-9999 if minute == 4 else minute}" for minute in minutes]
    with serving(ServeOptions(tmp_path / "server", port=0), print) as service:
        flags = ("--error", 0, "--timezone", "Europe/Berlin", "--node", "pump", "--missing=-9999")
        places = ("--server", service.url, "--state", tmp_path / "agent")
        done = fedmon_command(
            "agent", *places, *flags, input="\r".join(["time;pump;litres", *rows]), expect=1
        )
        view = rig.stored_view([rig.client_for(int(service.url.rpartition(":")[2]))])
    assert "the clock of 'a' steps back by 120 s, to 2025-03-01T09:01:00" in done.stderr
    assert "dropped 2 of 7 readings" in done.stderr
    assert [row["value"] for row in view["a"]] == ["0", "1", "2", "3", ""]
