"""Where a node's streams come from."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from flwr.app import Context

from fedmon.core.errors import InputError
from fedmon.core.ordering import deal
from fedmon.core.stream import Stream
from fedmon.job.options import Config, JobOptions, read_options
from fedmon.series.options import ReadOptions

Loader = Callable[[Context], Iterable[Stream]]
"""Gives a node its streams. It is called once a run, and again after a restart."""


def load_streams(context: Context) -> list[Stream]:
    """Read the streams of the `data` in the node's own config, or in a simulation this node's share.

    A node config may also have the reading flags; a `name`, to tell its streams from other nodes';
    and `partition-id` with `num-partitions`, to take one share of the data.
    """
    node, run = context.node_config, context.run_config
    options = JobOptions.from_config(run)
    if "data" in node:
        streams = _read(Path(str(node["data"])).expanduser(), read_options({**run, **node}))
    elif not _in_simulation():
        raise InputError("this SuperNode names no data: start it with --node-config 'data=\"PATH\"'")
    elif options.data:
        streams = _read_once(Path(options.data).expanduser(), options.reading, context.run_id)
    else:
        from fedmon.demo import demo_fleet

        streams = demo_fleet(options.seed)
    return _named(_share(streams, node, options.seed), str(node.get("name", "")))


def _in_simulation() -> bool:
    """Tell whether this is an actor of Flower's simulation.

    `partition-id` would not tell: operators give it to real SuperNodes too.
    """
    ray = sys.modules.get("ray")
    return ray is not None and ray.is_initialized() and ray.get_runtime_context().get_actor_id() is not None


def _read(path: Path, reading: ReadOptions) -> list[Stream]:
    from fedmon.series.fleet import read_fleet

    fleet = read_fleet(path, reading)
    print(fleet.description, flush=True)
    return list(fleet.streams)


@lru_cache(maxsize=1)
def _read_once(path: Path, reading: ReadOptions, run_id: int) -> list[Stream]:
    """Read a file once a run: one actor plays many simulated SuperNodes, which all take a share of it."""
    if not path.is_absolute() and not path.exists():
        raise InputError(f"{path}: not found in {Path.cwd()}, where the SuperLink started; give a full path")
    return _read(path, reading)


def _share(streams: list[Stream], node: Config, seed: int) -> list[Stream]:
    position, nodes = node.get("partition-id", 0), node.get("num-partitions", 1)
    if not (isinstance(position, int) and isinstance(nodes, int) and 0 <= position < nodes):
        raise InputError(f"partition-id={position!r}: give a whole number below num-partitions={nodes!r}")
    own = set(deal((stream.name for stream in streams), nodes, seed)[position])
    return [stream for stream in streams if stream.name in own]


def _named(streams: list[Stream], name: str) -> list[Stream]:
    if not name:
        return streams
    if len(streams) == 1:
        return [replace(streams[0], name=name)]
    return [replace(stream, name=f"{name}/{stream.name}") for stream in streams]
