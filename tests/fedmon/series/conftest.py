import math
import warnings

import pytest

from fedmon.core.errors import FedmonWarning
from fedmon.series import ReadOptions, format_times, read_fleet


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings(action="error", category=FedmonWarning):
        yield


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, or any other source as it is, into `{name: (times, values)}`.

    Gaps come back as None, so that results compare with `==`.
    """

    def run(content, name="data.csv", **options):
        source = content
        if isinstance(content, str | bytes):
            source = tmp_path / name
            source.write_bytes(content.encode() if isinstance(content, str) else content)
        return {
            stream.name: (
                format_times(stream.times, stream.clock),
                [None if math.isnan(value) else value for value in stream.values.tolist()],
            )
            for stream in read_fleet(source, ReadOptions(**options)).streams
        }

    return run
