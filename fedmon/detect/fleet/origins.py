"""What a stream is compared with: the streams of the same metric, on other hosts."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from fedmon.core.metadata import Metadata


class Origin(NamedTuple):
    """A stream's metric and host."""

    metric: str
    host: str


def origin_of(name: str, metadata: Metadata | None = None, agent_host: str = "") -> Origin:
    """Find a stream's origin. `agent_host` stands in if it has labels but no host.

    Plain names, such as the columns of a file of sensors, count as one metric on a host each.

    >>> origin_of("web-1/cpu"), origin_of("boiler")
    (Origin(metric='cpu', host='web-1'), Origin(metric='', host='boiler'))
    """
    described = metadata or Metadata.of(name)
    if not (described.labels or described.host):
        return Origin("", name)
    return Origin(described.metric, described.host or agent_host)


def count_hosts(origins: Iterable[Origin]) -> Counter[str]:
    """Count the hosts that have each metric."""
    return Counter(origin.metric for origin in set(origins))
