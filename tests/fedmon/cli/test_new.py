import pytest
from typer.testing import CliRunner

from fedmon.cli import new_app
from fedmon.cli.app import build_app
from fedmon.core.errors import InputError


def new(folder):
    CliRunner().invoke(build_app(), ["new", str(folder)], catch_exceptions=False)


def test_a_write_that_fails_leaves_the_folder_fit_for_another_try(tmp_path, monkeypatch):
    files = new_app.app_files("app")
    with monkeypatch.context() as patch, pytest.raises(UnicodeError):
        patch.setattr(new_app, "app_files", lambda name: files | {"last.txt": "\ud800"})
        new(tmp_path)
    assert list(tmp_path.iterdir()) == []
    new(tmp_path)
    assert all((tmp_path / name).is_file() for name in files)
    with pytest.raises(InputError, match="not empty"):
        new(tmp_path)
