"""Prometheus, node_exporter and VictoriaMetrics on loopback, and their answers to PromQL."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fedmon.core.metadata import labelled_name
from scripts.live.rig import LOOPBACK, Process, client_for, free_port, wait_for

Samples = dict[str, dict[int, str]]
"""By series and by millisecond, each value as the database spells it."""


def start_exporter(folder: Path, *flags: str) -> Process:
    """It also serves the `.prom` files in `folder`."""
    port = free_port()
    own = (f"--web.listen-address={LOOPBACK}:{port}", f"--collector.textfile.directory={folder}")
    return Process(folder / "exporter.log", "prometheus-node-exporter", *own, *flags, port=port)


def start_prometheus(folder: Path, name: str, config: dict[str, Any], port: int | None = None) -> Process:
    port = port or free_port()
    (folder / f"{name}.yml").write_text(json.dumps(config))
    flags = (
        f"--config.file={folder / name}.yml",
        f"--storage.tsdb.path={folder / name}",
        f"--web.listen-address={LOOPBACK}:{port}",
        "--web.enable-remote-write-receiver",
    )
    return Process(folder / f"{name}.log", "prometheus", *flags, port=port)


def start_victoria(folder: Path) -> Process:
    port = free_port()
    flags = (f"-httpListenAddr={LOOPBACK}:{port}", f"-storageDataPath={folder / 'victoria'}")
    quick = ("-search.latencyOffset=0", "-search.disableCache")
    return Process(folder / "victoria.log", "victoria-metrics", *flags, *quick, port=port)


def scraping(interval: float, jobs: dict[str, int], write_to: Sequence[int], **queue: str) -> dict[str, Any]:
    """Make the config of a Prometheus that scrapes the ports of `jobs`, and writes to those of `write_to`."""
    targets = [
        {"job_name": job, "static_configs": [{"targets": [f"{LOOPBACK}:{port}"]}]}
        for job, port in jobs.items()
    ]
    writes = [{"url": write_url(port), "queue_config": queue} for port in write_to]
    every = {"scrape_interval": f"{round(interval * 1000)}ms"}
    return {"global": every, "scrape_configs": targets, "remote_write": writes}


def write_url(port: int | None) -> str:
    return f"http://{LOOPBACK}:{port}/api/v1/write"


def query(database: Process, promql: str, at: float) -> dict[str, Any]:
    """Give an instant query's value, or values, by series."""
    with client_for(database.ready().port) as client:
        asked = {"query": promql, "time": f"{at:.3f}"}
        answer = wait_for(lambda: _unless_starting(client.get("/api/v1/query", params=asked)), "an answer")
    return {
        _name(each["metric"]): each.get("values") or each["value"][1] for each in answer["data"]["result"]
    }


def samples(database: Process, until: float, selector: str = '{__name__=~".+"}') -> Samples:
    """Give all the samples up to a moment. A staleness marker is not among them."""
    found = query(database, f"{selector}[1d]", until)
    return {name: {round(time * 1000): value for time, value in values} for name, values in found.items()}


def _unless_starting(response: Any) -> Any:
    return response.status_code != 503 and response.raise_for_status().json()


def _name(labels: dict[str, str]) -> str:
    return labelled_name(labels.pop("__name__", "value"), labels)
