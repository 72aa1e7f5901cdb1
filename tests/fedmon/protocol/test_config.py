import pytest

from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.core.toml import TomlFile
from fedmon.protocol import ErrorBound
from fedmon.protocol.config import overrides_for, read_overrides

CONFIG = """
[agent]
anything = 1

[[streams]]
match = "temp*"
error = "2%"
error-window = 500
unit = "°C"

[[streams]]
match = '{room="attic"}'
error = 0.1

[[streams]]
match = "power"
relative_error = "3%"
kind = "counter"
detect = false
"""
DEFAULT = ErrorBound(7, of_reading=0.01)


def read(tmp_path, text):
    (tmp_path / "fedmon.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_overrides(TomlFile(tmp_path / "fedmon.toml"))


@pytest.mark.parametrize(
    ("name", "bound", "kind", "unit"),
    [
        ("other", DEFAULT, "gauge", ""),
        ('temp{room="hall"}', ErrorBound(0.02, True, 500), "gauge", "°C"),
        ('temp{room="attic"}', ErrorBound(0.1), "gauge", "°C"),
        ("plug-1/power", ErrorBound(7, of_reading=0.03), "counter", ""),
    ],
)
def test_later_tables_override_earlier_ones(tmp_path, name, bound, kind, unit):
    override = overrides_for(read(tmp_path, CONFIG), name)
    described = override.described(Metadata.of(name))
    assert (override.bound(DEFAULT), described.kind, described.unit) == (bound, kind, unit)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("error = 0.1", "eror = 0.1", "line 13: there is no setting 'eror' here; did you mean error"),
        ("error = 0.1", "error = -1", "line 13: the error bound must be"),
        ("error = 0.1", "error = 5%", "line 13, column 10: this is not valid TOML"),
        ("error = 0.1", "error = 1\nerror-window = 9", "line 11: an error window needs a share"),
        ('"counter"', '"count"', "line 18: kind must be one of"),
        ('"3%"', "0.03", "line 17: the relative error must be a share with its % sign"),
        ("= 500", "= 1", "line 8: the error window must be"),
        ('room="attic"', 'room=~"("', "line 12: .* not a regular expression"),
        ('match = "power"', "", "line 15: .* needs a match"),
        ("detect = false", "[streams.detect]\n\nloud = 1", "line 21: there is no setting 'loud'"),
        ("detect = false", "unit = [\n1,\n2]", "line 19: unit must be text"),
        ("detect = false", 'unit = """W\n\n', "line 19: this is not valid TOML"),
        ("[agent]", "[agnet]", "line 2: .* did you mean agent"),
        (CONFIG, "\n[streams]\nmatch = 'a'", "line 2: write each entry under"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"fedmon.toml, {message}"):
        read(tmp_path, CONFIG.replace(old, new))


def test_a_file_from_windows_is_read_and_another_encoding_is_named(tmp_path):
    assert len(read(tmp_path, CONFIG.replace("\n", "\r\n").encode("utf-8-sig"))) == 3
    with pytest.raises(InputError, match="line 9: this is not UTF-8"):
        read(tmp_path, CONFIG.encode("cp1252"))
