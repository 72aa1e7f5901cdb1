"""What an agent's streams and groups all work with."""

from collections.abc import Callable
from dataclasses import dataclass

from client.agent.options import AgentOptions
from client.agent.session.profiles import Profiles
from client.agent.session.shard import ShardSession
from fedmon.link.records import shard_of
from fedmon.storage.database import Database


@dataclass
class Context:
    agent: str
    """The agent's id."""
    options: AgentOptions
    journal: Database
    profiles: Profiles
    shards: list[ShardSession]
    report: Callable[[str], None]
    last_number: int

    def shard_of(self, name: str) -> ShardSession:
        return self.shards[shard_of(name, len(self.shards))]

    def new_numbers(self, count: int) -> range:
        """Take numbers for streams or groups. None is ever used twice."""
        self.last_number += count
        self.journal.set_fact("last number", self.last_number)
        return range(self.last_number - count + 1, self.last_number + 1)
