"""Decodes Prometheus's text format and OpenMetrics.

prometheus-client reads the labels. Its readers of whole texts do not suit a relay: they rename a counter
that lacks `_total`, stop at the first bad line, and read every label again at each scrape.
"""

import re
from collections.abc import Mapping

from prometheus_client.parser import parse_labels

from client.agent.sources.formats.compression import TooLargeError
from client.agent.sources.formats.families import Families
from client.agent.sources.formats.samples import Cache, Naming, Samples, Series
from fedmon.core.errors import InputError
from fedmon.core.metadata import METRIC_NAME, QUOTED, unquoted

_SAMPLE = re.compile(
    # Python before 3.11.5 matches a group under `*+` wrongly unless it is atomic.
    rb'(?P<series>[^\s{]*+(?:[ \t]*+\{(?>[^"}]++|"(?>[^"\\]++|\\.)*+")*+\})?)'
    rb"[ \t]*+(?P<value>[^\s_]++)(?:[ \t]++(?P<time>[^\s#]++))?(?P<exemplar>[ \t]++#.*)?"
)
_DECLARATION = re.compile(rf"#\s+(TYPE|UNIT)\s+({QUOTED}|\S+)\s+(\S+)")


class ExpositionDecoder:
    """Reads the scrapes of one target, and gives its series the target's labels.

    With `honor_labels`, a series keeps a label that the target has too. Otherwise it gets `exported_`.
    """

    def __init__(self, naming: Naming, target: Mapping[str, str], honor_labels: bool = False) -> None:
        self._naming, self._target, self._honor_labels = naming, target, honor_labels
        self._families = Families()
        self._series: Cache[bytes, Series] = Cache(self._describe)

    def decode(self, body: bytes, now: int, is_openmetrics: bool) -> Samples:
        """Read a scrape. Samples with no time of their own get `now`, in milliseconds."""
        if is_openmetrics and not body.rstrip().endswith(b"# EOF"):
            raise InputError("its OpenMetrics text is cut off: it does not end with # EOF")
        self._series.age()
        samples, has_news = Samples(), False
        milliseconds = 1000 if is_openmetrics else 1
        for number, line in enumerate(map(bytes.strip, body.split(b"\n")), 1):
            try:
                if line.startswith(b"#"):
                    has_news |= self._declare(line)
                elif line:
                    self._read(line, samples, now, milliseconds)
            except TooLargeError:
                raise
            except (ValueError, OverflowError) as error:
                cause = error if isinstance(error, InputError) else "it is not a metric and its value"
                samples.refuse(f"line {number}: {cause}")
        if has_news:
            outdated = self._series.discard(self._families.is_outdated)
            samples.described_again = dict(self._series[key] for key in outdated)
        return samples

    def series(self, metric: str, labels: dict[str, str]) -> Series:
        """Describe a series of this target."""
        for name, value in self._target.items():
            if not labels.get(name):
                labels[name] = value
            elif not self._honor_labels:
                exported = name
                while exported in labels:
                    exported = f"exported_{exported}"
                labels[exported], labels[name] = labels[name], value
        return self._naming.series(metric, labels, **self._families.overrides(metric))

    def _read(self, line: bytes, samples: Samples, now: int, milliseconds: int) -> None:
        if (found := _SAMPLE.fullmatch(line)) is None:
            raise ValueError
        series, value, time, exemplar = found.groups()
        samples.add(self._series[series], round(float(time) * milliseconds) if time else now, float(value))
        if exemplar:
            samples.left_out["exemplars"] += 1

    def _declare(self, line: bytes) -> bool:
        """Read a comment. Returns whether it tells a new type or unit."""
        if found := _DECLARATION.fullmatch(line.decode(errors="replace")):
            declare = self._families.declare_type if found[1] == "TYPE" else self._families.declare_unit
            return declare(unquoted(found[2]), found[3])
        return False

    def _describe(self, text: bytes) -> Series:
        metric, _, rest = text.decode().partition("{")
        labels = parse_labels(rest.removesuffix("}"))
        quoted = labels.pop("__name__", "")
        if not (re.fullmatch(METRIC_NAME, metric.strip()) if metric else quoted):
            raise ValueError
        return self.series(metric.strip() or quoted, labels)
