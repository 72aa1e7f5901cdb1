import time
from contextlib import ExitStack

import httpx
import pytest

from fedmon.link.warm_up import warm_up_decoder
from server.live import ServeOptions, serving
from tests.server.live.simulation import World


@pytest.fixture
def make_world(tmp_path):
    with ExitStack() as stack:

        def make(**options):
            world = World(tmp_path, **options)
            stack.callback(world.close)
            return world

        yield make


@pytest.fixture
def world(make_world):
    return make_world()


@pytest.fixture
def serve(tmp_path):
    """Start a coordinator, and get an HTTP client for it, with its address as `url`."""
    warm_up_decoder()  # On a cold cache, compiling could outlast an agent's patience.
    with ExitStack() as stack:

        def start(state="server", verify=True, **options):
            service = stack.enter_context(serving(ServeOptions(tmp_path / state, port=0, **options), print))
            client = httpx.Client(base_url=service.url, trust_env=False, timeout=120, verify=verify)
            client.url = service.url
            return stack.enter_context(client)

        yield start


@pytest.fixture
def eventually():
    """Wait for a function to give something true. The limit is for a cold kernel cache on a busy machine."""

    def wait(function, seconds=180):
        deadline = time.monotonic() + seconds
        while not (found := function()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return found

    return wait
