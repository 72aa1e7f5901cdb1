import pytest

from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, output_folder, parse_document


def test_an_interrupted_write_leaves_earlier_output_whole(tmp_path):
    (tmp_path / "view.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path) as scratch:
        (scratch / "view.csv").write_text("half")
        raise KeyboardInterrupt
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"view.csv": "earlier"}


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken is a file"), output_folder(tmp_path / "taken" / "out"):
        pass


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xff\x00", "not JSON"),
        (dump_document("model", 1, {}), "not a fedmon plan"),
        (dump_document("plan", 2, {}), "upgrade fedmon"),
        (dump_document("plan", 1, {}), "'size' is missing"),
        (dump_document("plan", 1, {"size": "large"}), "damaged plan"),
    ],
)
def test_a_bad_document_names_its_source_and_cause(content, cause):
    with (
        pytest.raises(InputError, match=rf"^plan\.json: .*{cause}"),
        parse_document(content, "plan", 1, "plan.json") as document,
    ):
        int(document["size"])
