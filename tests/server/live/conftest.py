import datetime
import ipaddress
import time
from contextlib import ExitStack

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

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


@pytest.fixture
def cert(tmp_path):
    """A certificate for loopback that signs itself, with key.pem beside it."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (cert := tmp_path / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    return cert
