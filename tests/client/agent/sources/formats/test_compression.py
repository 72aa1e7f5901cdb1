import gzip
import zlib

import cramjam
import pytest

from client.agent.sources.formats.compression import (
    MAX_BODY_BYTES,
    TooLargeError,
    UnsupportedError,
    decompress,
)
from fedmon.core.errors import InputError

COMPRESS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "snappy": lambda data: bytes(cramjam.snappy.compress_raw(data)),
}


@pytest.mark.parametrize("encoding", COMPRESS)
def test_the_limit_holds_after_decompression(encoding):
    assert len(decompress(COMPRESS[encoding](bytes(MAX_BODY_BYTES)), encoding)) == MAX_BODY_BYTES
    with pytest.raises(TooLargeError):
        decompress(COMPRESS[encoding](bytes(MAX_BODY_BYTES + 1)), encoding)


@pytest.mark.parametrize("encoding", COMPRESS)
def test_a_body_that_is_cut_off_is_refused(encoding):
    with pytest.raises(InputError, match=f"not valid {encoding}"):
        decompress(COMPRESS[encoding](b"cpu value=1\n" * 9)[:-3], encoding)


def test_an_unknown_encoding_is_named():
    with pytest.raises(UnsupportedError, match="zstd"):
        decompress(b"", "zstd")
