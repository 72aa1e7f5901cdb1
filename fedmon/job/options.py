"""A job's options, under the same names on the command line and in Flower's `--run-config`."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

from fedmon.core.convert import field_types, from_plain
from fedmon.core.errors import InputError
from fedmon.core.toml import TomlFile
from fedmon.forecast.levels import parse_levels
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.config import StreamOverride, read_overrides
from fedmon.protocol.policies.options import parse_option
from fedmon.series.amounts import parse_amount
from fedmon.series.options import ReadOptions

Config = Mapping[str, bool | int | float | str]
"""Flower's run config or node config."""

JOBS = ("run", "tune", "forecast")
SEARCHES = ("auto", "recommended", "unguided", "random")


@dataclass(frozen=True)
class JobOptions:
    """Each field is the flag of the same name. TOML has no null, so "" and 0 mean "not given"."""

    job: str = "run"
    """`run` (tune, then monitor), `tune` or `forecast`."""
    data: str = ""
    """The file or folder that a simulation shares out. A real SuperNode never reads this."""
    out: str = "out"
    """The folder that the server writes into."""
    error: str = ""
    """The error bound ε: `0.5`, or `5%` of each stream's range."""
    error_window: int = 0
    history: str = "0.3"
    policy: str = "auto"
    max_delay: int = 0
    plan: str = ""
    """A plan.json on the server, to monitor with in place of tuning."""
    device: str = ""
    """Settings of the energy estimate, as `name=value,...`."""
    holdout: str = "0.2"
    horizon: int = 0
    trials: int = 24
    """How many candidates the search tries."""
    budget: float = 0.0
    """Seconds after which the search starts no more trials."""
    meta_model: str = ""
    """A retrained meta-model on the server."""
    checkpoint: str = ""
    """A file on the server where the search saves each round, and from which it resumes."""
    seed: int = 0
    supernodes: int = 1
    """How many SuperNodes to wait for before starting."""
    min_clients: int = 1
    """The job fails if fewer streams than this remain."""
    timeout: float = 600.0
    """Seconds without any reply, after which the nodes still awaited are left out. 0 waits for ever."""
    reading: ReadOptions = field(default_factory=ReadOptions)
    levels: str = "90"
    """The levels of a forecast's intervals, in percent, with commas between."""
    allow_negative: bool = False
    """Let a stream that was never negative be forecast below 0."""
    relative_error: str = ""
    """The view may also be off by this share of each reading, such as `1%`."""
    config: str = ""
    """A TOML file on the server, whose `[[streams]]` tables set bounds, kinds and units."""
    overrides: str = ""
    """Such tables as a JSON list, which is how they reach the nodes. They hold over those of `config`."""
    search: str = "auto"
    """One of `SEARCHES`. `auto` is `recommended`, but skips the default trials where they cannot pay."""

    def __post_init__(self) -> None:
        if self.job not in JOBS:
            raise InputError(f"job {self.job!r}: choose one of {', '.join(JOBS)}")
        if self.search not in SEARCHES:
            raise InputError(f"--search {self.search}: choose one of {', '.join(SEARCHES)}")
        for option in fields(self):
            value = getattr(self, option.name)
            if option.type in (int, float) and not 0 <= value < math.inf:
                raise InputError(f"--{_key(option.name)} {value}: give a number that is 0 or more")
        parse_amount(self.history, "--history")
        parse_amount(self.holdout, "--holdout")
        parse_levels(self.levels)

    @property
    def objective(self) -> str:
        """What the search minimises."""
        if self.job == "forecast":
            return "accuracy"
        return "bytes" if self.policy.partition(":")[0].strip() == "compact" else "messages"

    @property
    def error_bound(self) -> ErrorBound:
        """`error` with its window and `relative_error`: the bound of a stream that has no override."""
        if not (self.error or self.relative_error or self.config or self.overrides):
            raise InputError("this job needs an error bound: give --error, such as 0.5 or 5%")
        bound = ErrorBound.parse(self.error or 0, self.error_window or None)
        return bound.with_relative_error(self.relative_error)

    @cached_property
    def stream_overrides(self) -> tuple[StreamOverride, ...]:
        """The tables of `overrides`."""
        try:
            tables = json.loads(self.overrides or "[]")
        except (ValueError, RecursionError) as error:
            raise InputError(f"overrides must be a JSON list of [[streams]] tables: {error}") from None
        return from_plain(tuple[StreamOverride, ...], tables, "overrides")

    def with_config_read(self) -> Self:
        """Move the tables of `config` into `overrides`. A mistake in the file names its line."""
        if not self.config:
            return self
        overrides = (*read_overrides(TomlFile(self.config)), *self.stream_overrides)
        tables = [
            {key: value for key, value in vars(each).items() if value is not None} for each in overrides
        ]
        return replace(self, config="", overrides=json.dumps(tables))

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """Read the options in a run config. Keys that are not ours are left to the app that has them."""
        return cls(**_typed(cls, config), reading=read_options(config))

    def to_config(self) -> dict[str, bool | int | float | str]:
        """Make the run config that `from_config` reads back."""
        values = asdict(self)
        values |= values.pop("reading")
        return {_key(name): value for name, value in values.items()}


def read_options(config: Config) -> ReadOptions:
    """Read the reading flags in a run config or a node config."""
    return ReadOptions(**_typed(ReadOptions, config))


def _key(name: str) -> str:
    return name.replace("_", "-")


def _typed(options: type, config: Config) -> dict[str, Any]:
    """Read the fields of a dataclass that `config` has. `error=0.5` and `error="0.5"` are the same."""
    kinds = {name: kind for name, kind in field_types(options).items() if _key(name) in config}
    kinds.pop("reading", None)
    return {name: parse_option(kind, str(config[_key(name)]), _key(name)) for name, kind in kinds.items()}
