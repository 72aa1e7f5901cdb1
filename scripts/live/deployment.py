"""Run a job on a real SuperLink and real SuperNodes, on loopback, with TLS and SuperNode authentication.

    python -m scripts.live.deployment DATA --error E --out DIR

It takes the flags of `fedmon run`, and writes the same files. Each SuperNode gets a file that holds
only its own streams. Keys, files and processes are gone when it ends, also after Ctrl-C.
"""

import argparse
import datetime
import ipaddress
import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import tomli_w
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

from fedmon.core.errors import FedmonError, InputError
from fedmon.core.ordering import deal
from fedmon.job import JobOptions
from fedmon.series import ReadOptions, Stream, read_fleet
from server.flower.checks import check_options

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("fedmon", "client", "server", "metalearning")
HOST = "127.0.0.1"
CONNECTION = "loopback"
MOST_SUPERNODES = 8
START_SECONDS = 120
STOP_SECONDS = 5

ENVIRONMENT = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "FLWR_SUPEREXEC_TASK_POLL_INTERVAL": "0.3",
    "NO_PROXY": "*",
    "no_proxy": "*",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "",  # Or the process of every message compiles the app again.
    "PYTHONUNBUFFERED": "1",
}
LOCAL_RAY = {"RAY_ADDRESS": "local", "RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


class Deployment:
    """A SuperLink and its SuperNodes, with their keys and logs in `folder`. Use it in a `with`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.processes: dict[str, subprocess.Popen[str]] = {}
        self._ports: set[int] = set()
        self._port = self._free_port()
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        self._environment = os.environ | ENVIRONMENT | {"PATH": path}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.processes)

    def start_superlink(self, simulation: bool = False) -> None:
        """Start it, name it in a Flower config of our own, and wait until it answers."""
        write_certificates(self.folder)
        connection = {"address": f"{HOST}:{self._port}", "root-certificates": str(self.folder / "ca.crt")}
        (self.folder / "flwr").mkdir()
        config = {"superlink": {"default": CONNECTION, CONNECTION: connection}}
        (self.folder / "flwr" / "config.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
        tls = ["--ssl-ca-certfile", "ca.crt", "--ssl-certfile", "link.crt", "--ssl-keyfile", "link.key"]
        address = ["--host", HOST, "--port", str(self._port)]
        if simulation:  # Without this file in its home, Ray asks cloud metadata services where it runs.
            (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
            self._environment |= LOCAL_RAY | {"HOME": str(self.folder)}
        mode = "--simulation" if simulation else "--enable-supernode-auth"
        link = self._start("superlink", ["flower-superlink", *tls, *address, mode])
        trust = ssl.create_default_context(cafile=self.folder / "ca.crt")
        deadline = time.monotonic() + START_SECONDS
        while link.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                httpx.get(f"https://{HOST}:{self._port}/health", verify=trust, trust_env=False)
                return
            time.sleep(0.2)
        raise FedmonError(f"the SuperLink did not start:\n{self.log('superlink')}")

    def register(self, names: Sequence[str]) -> None:
        """Make a key for each SuperNode, and tell the SuperLink to let it in."""
        for name in names:
            write_node_key(self.folder / f"{name}.key")
            self._start(
                f"register-{name}", ["flwr", "supernode", "register", f"{name}.pub", CONNECTION], "flwr"
            )
        for name in names:
            if self.processes[f"register-{name}"].wait():
                raise FedmonError(f"{name} could not be registered:\n{self.log(f'register-{name}')}")

    def start_supernode(self, name: str, node_config: dict[str, Any]) -> None:
        """Start a SuperNode with the key of that name."""
        (self.folder / f"{name}.toml").write_text(tomli_w.dumps(node_config), encoding="utf-8")
        link = ["--superlink", f"{HOST}:{self._port}", "--root-certificates", "ca.crt"]
        own = ["--auth-supernode-private-key", f"{name}.key", "--node-config", f"{name}.toml"]
        self._start(name, ["flower-supernode", *link, *own, "--host", HOST, "--port", str(self._free_port())])

    def start_job(
        self, options: JobOptions, app: Path | None = None, federation: str = ""
    ) -> subprocess.Popen[str]:
        """`flwr run`. The run's log comes on its standard output. `federation` sizes a simulation."""
        (self.folder / "run.toml").write_text(tomli_w.dumps(options.to_config()), encoding="utf-8")
        app = app or copy_app(self.folder / "app")
        command = ["flwr", "run", str(app), CONNECTION, "--run-config", "run.toml", "--stream"]
        command += ["--federation-config", federation] if federation else []
        return self._start("run", command, "flwr", piped=True)

    def failure(self) -> str:
        """Why the run failed, or "" if it is complete. `flwr run` exits with 0 either way."""
        command = ["flwr", "list", CONNECTION, "--format", "json"]
        runs = json.loads(self._start("list", command, "flwr", piped=True).communicate()[0]).get("runs")
        if not runs:
            return "the run did not start"
        status = runs[0]["status"]
        return "" if status == "finished:completed" else runs[0].get("status-details") or status

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def stop(self, *names: str, how: signal.Signals = signal.SIGTERM) -> None:
        """End these processes and all that they started; by force after a few seconds."""
        processes = [self.processes.pop(name) for name in names]
        running = [process for process in processes if process.returncode is None]
        try:
            signal_groups(running, how)
            deadline = time.monotonic() + STOP_SECONDS
            while any(process.poll() is None for process in running) and time.monotonic() < deadline:
                time.sleep(0.05)
        finally:
            signal_groups(running, signal.SIGKILL)
            for process in processes:
                process.wait()
                if process.stdout:
                    process.stdout.close()

    def _start(
        self, name: str, command: list[str], home: str = "", piped: bool = False
    ) -> subprocess.Popen[str]:
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self._environment | {"FLWR_HOME": str(self.folder / (home or f"home-{name}"))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else log,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
            )
        return self.processes[name]

    def _free_port(self) -> int:
        while True:
            with socket.create_server((HOST, 0)) as probe:
                port: int = probe.getsockname()[1]
            if port not in self._ports:
                self._ports.add(port)
                return port


def copy_app(app: Path) -> Path:
    """The app without the rest of the clone, whose .venv Flower would take seconds to walk."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, app / package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", app)
    return app


def signal_groups(leaders: Sequence[subprocess.Popen[str]], how: signal.Signals) -> None:
    for leader in leaders:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader.pid, how)


def write_certificates(folder: Path) -> None:
    """ca.crt, and the SuperLink's link.crt and link.key. They last a day."""
    ca_key, link_key = ec.generate_private_key(ec.SECP384R1()), ec.generate_private_key(ec.SECP384R1())
    now = datetime.datetime.now(datetime.UTC)

    def write(name: str, key: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType) -> None:
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=ca"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - datetime.timedelta(minutes=5),
            not_valid_after=now + datetime.timedelta(days=1),
        )
        # Python 3.13 refuses a chain without key identifiers.
        own = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key())
        for extension in (*extensions, own, issuer):
            builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        (folder / f"{name}.crt").write_bytes(builder.sign(ca_key, hashes.SHA384()).public_bytes(Encoding.PEM))

    uses = (
        "digital_signature",
        "content_commitment",
        "key_encipherment",
        "data_encipherment",
        "key_agreement",
    )
    unused = dict.fromkeys((*uses, "encipher_only", "decipher_only"), False)
    write(
        "ca",
        ca_key,
        x509.BasicConstraints(True, 0),
        x509.KeyUsage(key_cert_sign=True, crl_sign=True, **unused),
    )
    write("link", link_key, x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]))
    (folder / "link.key").write_bytes(
        link_key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    )


def write_node_key(path: Path) -> None:
    key = ec.generate_private_key(ec.SECP384R1())
    path.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption()))
    path.with_suffix(".pub").write_bytes(
        key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
    )


def write_share(path: Path, streams: Sequence[Stream]) -> dict[str, Any]:
    """Write one SuperNode's streams as Parquet, and return the node config that reads them back."""
    clock = streams[0].clock
    times = pa.array(np.concatenate([stream.times for stream in streams]))
    config = {"data": str(path), "node": "node", "time": "time", "value": "value"}
    if clock.unit == "step" or clock.epoch:
        config["time-unit"] = clock.unit
    else:
        times = times.cast(pa.timestamp(clock.unit, "UTC" if clock.utc else None))
    owners = np.repeat(np.arange(len(streams)), [len(stream) for stream in streams])
    names = pa.array([stream.name for stream in streams]).take(owners)
    values = np.concatenate([stream.values for stream in streams])
    pyarrow.parquet.write_table(pa.table({"node": names, "time": times, "value": values}), path)
    return config


def deploy(options: JobOptions, most_supernodes: int) -> None:
    check_options(options)
    fleet = read_fleet(Path(options.data), options.reading)
    print(fleet.description, flush=True)
    streams = {stream.name: stream for stream in fleet.streams}
    shares = deal(streams, min(len(streams), most_supernodes), options.seed)
    names = [f"supernode-{number}" for number in range(len(shares))]
    with tempfile.TemporaryDirectory(prefix="fedmon-") as folder, Deployment(Path(folder)) as deployment:
        print(f"Starting a SuperLink and {len(names)} SuperNodes, with TLS and authentication", flush=True)
        deployment.start_superlink()
        deployment.register(names)
        for name, share in zip(names, shares, strict=True):
            own = [streams[stream] for stream in share]
            deployment.start_supernode(name, write_share(Path(folder, f"{name}.parquet"), own))
        run = deployment.start_job(replace(options, supernodes=len(names), reading=ReadOptions()))
        for line in run.stdout or ():
            print(re.sub(r"\x1b\[\d+m", "", line), end="", flush=True)
        if failure := deployment.failure():
            raise FedmonError(failure)


def parse_arguments() -> tuple[JobOptions, int]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", metavar="DATA")
    for key, default in JobOptions(supernodes=MOST_SUPERNODES).to_config().items():
        if key != "data":
            parser.add_argument(f"--{key}", dest=key, default=default, metavar=str(default) or "X")
    config = vars(parser.parse_args())
    for key in ("out", "plan", "meta-model", "checkpoint"):  # The ServerApp runs in another folder.
        config[key] = config[key] and str(Path(config[key]).absolute())
    options = JobOptions.from_config(config)
    return options, max(options.supernodes, 1)


def main() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        deploy(*parse_arguments())
    except KeyboardInterrupt:
        sys.exit("error: interrupted")
    except (FedmonError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
