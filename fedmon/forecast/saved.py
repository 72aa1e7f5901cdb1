"""model.json: a fleet's forecasters, to load and use from Python."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document, read_bytes
from fedmon.core.ordering import first_few
from fedmon.core.stream import Stream
from fedmon.forecast.levels import LEVEL, parse_levels
from fedmon.forecast.model_format import GlobalModel, dump_model, read_model, version_of
from fedmon.forecast.stream_model import StreamModel
from fedmon.series.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

MODEL_FILE = "model.json"

_KIND, _VERSION = "forecast-model", 2
_NAMED = 8


class ForecastModel:
    """What `fedmon forecast` learned. It needs none of the libraries that trained it.

    `data` is a path, a pandas object or an array, read as by `fedmon.series.read_fleet` with `options`;
    or a `Stream`. Streams are matched to the model's nodes by name; `node` names a single stream's.
    """

    def __init__(self, nodes: Mapping[str, StreamModel], shared: Sequence[GlobalModel | None] = ()) -> None:
        self._nodes, self._shared = dict(nodes), tuple(shared)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Open a model.json, or the one in a folder."""
        file = Path(path, MODEL_FILE) if Path(path).is_dir() else Path(path)
        with parse_document(read_bytes(file), _KIND, _VERSION, file) as document:
            shared = [each and GlobalModel.from_json(each) for each in document["global"]]
            return cls(
                {name: read_model(each, shared) for name, each in document["nodes"].items()},
                shared,
            )

    @property
    def nodes(self) -> list[str]:
        """The names of the streams that it has a model for."""
        return list(self._nodes)

    def predict(
        self, data: Any, options: ReadOptions | None = None, *, node: str | None = None
    ) -> "pd.DataFrame":
        """Predict every row from the rows before it, as `node, time, actual, predicted`."""
        return _joined(
            _table(stream, stream.times, actual=stream.values, predicted=model.predict(stream))
            for stream, model in self._match(data, options, node)
        )

    def forecast(
        self,
        data: Any,
        horizon: int = 1,
        options: ReadOptions | None = None,
        *,
        node: str | None = None,
        levels: str | float | Iterable[float] = 90,
    ) -> "pd.DataFrame":
        """Forecast `horizon` steps past each stream's end, as `node, time, step, predicted, lower, upper`.

        `levels` are the intervals', in percent. `lower` and `upper` are of the first. With several, each
        also has its own columns, such as `lower_80`.
        """
        tables, shares = [], parse_levels(levels)
        for stream, model in self._match(data, options, node):
            outlook = model.forecast(stream, horizon, shares)
            tables.append(_table(stream, outlook.times, **outlook.columns(shares)))
        return _joined(tables)

    def to_bytes(self) -> bytes:
        """Return the content of model.json."""
        body = {
            "interval_level": LEVEL,
            "global": [each and each.to_json() for each in self._shared],
            "nodes": {name: dump_model(model) for name, model in self._nodes.items()},
        }
        return dump_document(_KIND, max(map(version_of, self._nodes.values()), default=_VERSION), body)

    def _match(
        self, data: Any, options: ReadOptions | None, node: str | None
    ) -> list[tuple[Stream, StreamModel]]:
        from fedmon.series.fleet import read_fleet

        streams = [data] if isinstance(data, Stream) else list(read_fleet(data, options).streams)
        if node is None and len(streams) == len(self._nodes) == 1:
            node = self.nodes[0]
        if node is not None:
            only = streams if len(streams) == 1 else [stream for stream in streams if stream.name == node]
            if not only:
                raise InputError(f"the data have no stream named {node!r}")
            streams = [Stream(node, only[0].times, only[0].values, only[0].clock)]
        streams = [stream for stream in streams if not np.isnan(stream.values).all()]
        if not streams:
            raise InputError("the data hold no reading to predict from")
        for stream in streams:
            if stream.name not in self._nodes:
                known = first_few(self.nodes, _NAMED)
                raise InputError(f"the model has no node {stream.name!r}; choose with node=, among {known}")
        return [(stream, self._nodes[stream.name]) for stream in streams]


def _table(stream: Stream, times: Ints, **columns: Any) -> "pd.DataFrame":
    import pandas as pd

    clock = stream.clock
    plain = clock.unit == "step" or clock.epoch
    shown = times if plain else pd.to_datetime(times.astype(f"datetime64[{clock.unit}]"), utc=clock.utc)
    return pd.DataFrame({"node": stream.name, "time": shown, **columns})


def _joined(tables: Iterable["pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(tables, ignore_index=True)
