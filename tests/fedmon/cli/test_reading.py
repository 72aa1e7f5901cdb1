import typer
from typer.testing import CliRunner

from fedmon.cli.options import Data
from fedmon.cli.reading import load_fleet, with_reading_flags
from fedmon.series import ReadOptions


def test_a_command_gets_the_flags_as_one_argument_and_says_how_it_read(tmp_path):
    app = typer.Typer()
    calls = []

    @app.command()
    @with_reading_flags
    def count(data: Data, reading: ReadOptions, seed: int = 0):
        calls.append((reading, seed, len(load_fleet(data, reading).streams)))

    (tmp_path / "a.csv").write_text("date,a\n01/02/2024,1\n02/02/2024,2\n")
    done = CliRunner().invoke(
        app, [str(tmp_path / "a.csv"), "--split", "2", "--date-order", "dmy", "--seed", "3"]
    )
    assert calls == [(ReadOptions(split=2, date_order="dmy"), 3, 2)]
    assert len(done.stdout.splitlines()) == 1
    assert "day-first dates" in done.stdout
