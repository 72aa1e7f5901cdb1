"""The long checks of the `compact` format: a second decoder, fuzzing, and another kind of processor.

uv run python -m scripts.build.check_compact [--groups N]
"""

import argparse
import os
import subprocess
import sys
import tempfile

import numpy as np

from fedmon.protocol import encode_compact
from fedmon.series import Stream
from tests.fedmon.protocol.policies.compact import test_format
from tests.fedmon.protocol.policies.compact.examples import readings

_DECODE = "import sys; from fedmon.protocol import decode_wire; list(decode_wire(sys.stdin.buffer.read()))"


def decode_on_a_plain_processor() -> None:
    """Compile the decoder for the oldest processor of this family. A wire holds the checksum of its views."""
    random, ticks = np.random.default_rng(0), np.arange(20_000)
    streams = [Stream(f"s{at}", ticks, readings(random, len(ticks))) for at in range(40)]
    bounds = {stream.name: random.choice([0, 0.05, 0.6]) for stream in streams}
    with tempfile.TemporaryDirectory() as cache:
        plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "FEDMON_CACHE": cache}
        wire = encode_compact(streams, bounds)
        subprocess.run([sys.executable, "-c", _DECODE], input=wire, env=os.environ | plain, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--groups", type=int, default=300)
    seeds = range(1000, 1000 + parser.parse_args().groups)
    for learned in (True, False):
        test_format.test_a_decoder_written_from_the_manual_agrees_to_the_bit(learned, seeds)
    print(f"The two decoders agree on {2 * len(seeds):,} groups.", flush=True)
    test_format.test_a_damaged_frame_raises_only_wire_errors_and_leaves_the_state_finite(seeds)
    print(f"Damage to {len(seeds):,} groups, in 60 ways each, raised nothing but WireError.", flush=True)
    decode_on_a_plain_processor()
    print("Code for a processor with neither AVX nor FMA decodes 800,000 readings to the same bits.")


if __name__ == "__main__":
    main()
