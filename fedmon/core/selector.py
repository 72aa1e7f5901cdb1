"""Choosing streams: by a shell pattern on their names, or by their labels as PromQL does."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import translate
from functools import lru_cache
from typing import NamedTuple

from fedmon.core.errors import InputError
from fedmon.core.metadata import LABEL_NAME, QUOTED, Metadata, unquoted

_MATCHER = rf"\s*({LABEL_NAME}|{QUOTED})\s*(=~|!~|!=|=)\s*({QUOTED}|'[^']*')\s*"
_METRIC = rf"\s*({QUOTED})\s*(?:,|(?=\}}))"
_SELECTOR = re.compile(rf"([^{{]*)\{{(?:{_METRIC})?((?:{_MATCHER}(?:,|(?=\}})))*)\s*\}}", re.DOTALL)

Test = Callable[[str], object]


class _Matcher(NamedTuple):
    label: str
    test: Test
    wanted: bool


@dataclass(frozen=True)
class Selector:
    """Matches streams, as in `web-*/cpu`, `node_load1` or `node_*{host=~"web-.*",mode!="idle"}`.

    A pattern alone matches a stream's name or its metric. Before braces, it matches the metric.

    >>> Selector.parse('up{job!="db"}').matches('up{instance="a",job="node"}')
    True
    """

    text: str
    _name: Test = field(compare=False, repr=False)
    _matchers: tuple[_Matcher, ...] = field(compare=False, repr=False)

    @staticmethod
    @lru_cache(maxsize=1024)
    def parse(text: str) -> "Selector":
        """Read a selector. Text that is not PromQL's is a shell pattern, since any text can be a name."""
        name = _pattern(text)
        found = _SELECTOR.fullmatch(text)
        if found is None:
            return Selector(text, name, (_Matcher("__name__", name, True),))
        matchers = [_matcher(*parts) for parts in re.findall(_MATCHER, found[3], re.DOTALL)]
        if metric := found[1].strip():
            matchers.append(_Matcher("__name__", _pattern(metric), True))
        if found[2]:
            matchers.append(_matcher("__name__", "=", found[2]))
        return Selector(text, name, tuple(matchers))

    def matches(self, name: str, metadata: Metadata | None = None) -> bool:
        """Say whether a stream is chosen. Without `metadata`, it is derived from the name."""
        if name == self.text or self._name(name):
            return True
        described = metadata or Metadata.of(name)
        return all(bool(test(described.label(label))) == wanted for label, test, wanted in self._matchers)


def _pattern(text: str) -> Test:
    return re.compile(translate(text)).match


def _matcher(label: str, operator: str, quoted: str) -> _Matcher:
    value = quoted[1:-1] if quoted.startswith("'") else unquoted(quoted)
    try:
        test: Test = re.compile(value, re.DOTALL).fullmatch if "~" in operator else value.__eq__
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{label}{operator}{quoted} is not a regular expression: {error}") from None
    return _Matcher(unquoted(label), test, not operator.startswith("!"))
