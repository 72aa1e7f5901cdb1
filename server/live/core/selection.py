"""Finding a fleet's streams by index, in order of name, and by selector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.metadata import Metadata
from fedmon.core.selector import Selector
from server.live.core.stream import LiveStream

LIKE, AGENT = "__like__", "__agent__"
"""Pseudo-labels: what like streams have in common (the metric, kind and unit), and the agent's id."""

_PSEUDO_LABELS: dict[str, Callable[[LiveStream], str]] = {
    LIKE: lambda stream: f"{stream.metadata.metric} {stream.metadata.kind} {stream.metadata.unit}",
    AGENT: lambda stream: stream.state.agent,
}
_REMEMBERED_QUESTIONS = 64
_UNASKED = -1


class PartOfName(NamedTuple):
    """Matches the streams whose name holds a text, in any case."""

    text: str

    def matches(self, name: str, metadata: Metadata) -> bool:
        return self.text.casefold() in name.casefold()


class WordSearch(NamedTuple):
    """Matches the streams that have each of some words in their name, their host or a label's value."""

    text: str

    def matches(self, name: str, metadata: Metadata) -> bool:
        known = " ".join([name, metadata.host, metadata.metric, *(value for _, value in metadata.labels)])
        return all(map(known.casefold().__contains__, self.text.casefold().split()))


Filter = Selector | PartOfName | WordSearch
_KEEP_ALL = (Selector, "*"), (PartOfName, ""), (WordSearch, "")


class _Column(NamedTuple):
    """Each stream's answer to one question, as a code."""

    codes: np.ndarray
    values: dict[Any, int]


class StreamIndex:
    """Remembers each stream's answer to recent selectors and labels, which pages and rules ask again."""

    def __init__(self) -> None:
        self.streams: list[LiveStream | None] = []
        self._held = bytearray()
        self._columns: dict[tuple[type, str], _Column] = {}
        self._forgotten: list[int] = []
        self._order: list[int] = []
        self._by_name: Ints | None = None

    def add(self, stream: LiveStream) -> None:
        if (more := stream.index + 1 - len(self.streams)) > 0:
            self._order += range(len(self.streams), stream.index + 1)
            self.streams += [None] * more
            self._held += bytes(more)
        self.streams[stream.index], self._held[stream.index], self._by_name = stream, True, None
        self.forget(stream)

    def remove(self, stream: LiveStream) -> None:
        self.streams[stream.index], self._held[stream.index] = None, False

    def forget(self, stream: LiveStream) -> None:
        """Ask a stream everything again."""
        if len(self._forgotten) > len(self.streams):
            self._columns, self._forgotten = {}, []
        self._forgotten.append(stream.index)

    def select(self, selector: Selector, by_name: bool) -> Ints:
        """Find the indexes of the streams that match."""
        chosen = np.array(self._held, np.bool_)
        if not by_name:
            return self.filter(selector, np.flatnonzero(chosen))
        if self._by_name is None:
            names = [stream.name if stream else "" for stream in self.streams]
            self._order.sort(key=names.__getitem__)  # It is mostly in order already, which makes this quick.
            self._by_name = np.array(self._order, np.int64)
        return self.filter(selector, self._by_name[chosen[self._by_name]])

    def filter(self, selector: Filter, indexes: Ints) -> Ints:
        """Keep the indexes of the streams that match."""
        if (key := (type(selector), selector.text)) in _KEEP_ALL:
            return indexes
        column = self._column(key, indexes, lambda each: selector.matches(each.name, each.metadata))
        return indexes[column.codes[indexes] == column.values.get(True, _UNASKED - 1)]

    def label_codes(self, label: str, indexes: Ints) -> tuple[Ints, list[str]]:
        """Give each stream's value of a label, or of `LIKE` or `AGENT`, as a place in a list of values."""
        column = self.label_column(label, indexes)
        return column.codes[indexes], list(column.values)

    def label_column(self, label: str, indexes: Ints) -> _Column:
        ask = _PSEUDO_LABELS.get(label, lambda each: each.metadata.label(label))
        return self._column((str, label), indexes, ask)

    def _column(self, key: tuple[type, str], indexes: Ints, ask: Callable[[LiveStream], Any]) -> _Column:
        """Fill in the answers that these streams have not given yet."""
        if self._forgotten:
            forgotten, self._forgotten = np.array(self._forgotten), []
            for known in self._columns.values():
                known.codes[forgotten[forgotten < len(known.codes)]] = _UNASKED
        column = self._columns.pop(key, None)
        # With more values than that, most are of streams that have gone.
        if column is None or len(column.values) > 2 * len(self.streams):
            column = _Column(np.zeros(0, np.int32), {})
        codes = column.codes
        if more := len(self.streams) - len(codes):
            codes = np.append(codes, np.full(more, _UNASKED, np.int32))
        column = self._columns[key] = column._replace(codes=codes)
        if len(self._columns) > _REMEMBERED_QUESTIONS:
            del self._columns[next(iter(self._columns))]
        unasked, values = indexes[codes[indexes] == _UNASKED], column.values
        answers = map(ask, filter(None, map(self.streams.__getitem__, unasked.tolist())))
        codes[unasked] = [values.setdefault(answer, len(values)) for answer in answers]
        return column
