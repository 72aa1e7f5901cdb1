import os
import shutil
import subprocess
import sys
from pathlib import Path

import fedmon

CALLER = """
from fedmon.callee import number
from fedmon.core.kernels import kernel

@kernel
def doubled():
    return 2 * number()
"""
CALLEE = "from fedmon.core.kernels import kernel\n\n@kernel\ndef number():\n    return {}\n"


def call_from_copy(folder, number, cache):
    """The kernel's result and its cache hits, in a new process and a new copy of the source."""
    package = folder / "fedmon"
    (package / "core").mkdir(parents=True)
    shutil.copy(Path(fedmon.__file__).parent / "core" / "kernels.py", package / "core")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(number))
    script = "from fedmon.caller import doubled; print(doubled(), doubled.stats.cache_hits.total())"
    environment = os.environ | {"FEDMON_CACHE": str(cache)}
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=environment).split()


def test_the_cache_follows_the_source_text_and_not_its_place(tmp_path):
    cache = tmp_path / "cache"
    assert call_from_copy(tmp_path / "first", 1, cache) == [b"2", b"0"]
    assert call_from_copy(tmp_path / "moved", 1, cache) == [b"2", b"1"]
    assert call_from_copy(tmp_path / "edited", 5, cache) == [b"10", b"0"]
