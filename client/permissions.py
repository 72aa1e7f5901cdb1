"""What a node lets a server ask of it.

The settings come only from the node's own `--node-config`, or from the agent's own config. Nothing
in a request, a run config or a command can change them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self

from fedmon.core.errors import FedmonError, InputError
from fedmon.job.options import JOBS
from fedmon.protocol.bounds import DEFAULT_WINDOW, ErrorBound, value_range

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats

KEYS = ("allow-jobs", "min-error", "keep-predictions")

_EXACT = ErrorBound(0)
_ROUNDING = 1e-9
_ALIKE = 0.85


class NotPermittedError(FedmonError):
    """The node refuses a request. The message names the setting, and holds nothing of the readings."""


@dataclass(frozen=True)
class Permissions:
    """A node's limits. The default allows everything."""

    allow_jobs: tuple[str, ...] = JOBS
    min_error: ErrorBound = _EXACT
    """The smallest ε that a server may ask for. A share is of the range of the readings on the node."""
    keep_predictions: str = ""
    """A folder on the node. If given, a forecast job writes its results there, and sends only error sums."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Read `KEYS` from a node config or a TOML table, with `-` or `_`. It passes over other keys."""
        given = {key.replace("_", "-"): value for key, value in config.items()}
        for key in given.keys() - KEYS:  # A limit that is misspelt must not pass for none.
            if meant := get_close_matches(key.lower(), KEYS, 1, _ALIKE):
                raise InputError(f"{key} is no setting of a node; did you mean {meant[0]}?")
        folder = given.get("keep-predictions", "")
        if not isinstance(folder, str):
            raise InputError(f'keep-predictions={folder!r}: give a folder on the node, such as "forecasts"')
        try:
            min_error = ErrorBound.parse(str(given.get("min-error", 0)))
        except InputError as error:
            raise InputError(f"min-error: {error}") from None
        return cls(_jobs(given.get("allow-jobs", JOBS)), min_error, folder)

    def check_job(self, job: str) -> None:
        """Refuse a job that is not allowed, or that would send readings more exact than `min_error`."""
        if job not in self.allow_jobs:
            allowed = ",".join(self.allow_jobs)
            raise NotPermittedError(f'the node\'s allow-jobs="{allowed}" does not allow the job {job}')
        if job == "forecast" and self.min_error.amount and not self.keep_predictions:
            raise self._refusal("a forecast job sends exact readings, unless the node sets keep-predictions")

    def check_bound(self, bound: ErrorBound, readings: "Floats") -> None:
        """Refuse an ε that could be below `min_error`.

        Args:
            bound: As the encoder will keep it: absolute, or a share of a moving range. Resolve a share of
                a fixed range first, since the server chooses the history and the plan that give that range.
            readings: All that the node holds of the stream.
        """
        least = self.min_error
        if not least.amount:
            return
        if bound.relative:
            if not least.relative:
                raise self._refusal("a share of a moving range can be smaller; give an absolute error")
            if (bound.window or DEFAULT_WINDOW) < DEFAULT_WINDOW:
                raise self._refusal(f"the error window must be at least {DEFAULT_WINDOW:,} readings")
        elif least.relative:
            if not (span := value_range(readings)):
                raise self._refusal("the stream has no range yet, so the error must be a moving share too")
            least = least.given_range(span)
        if bound.amount < least.amount * (1 - _ROUNDING):
            raise self._refusal("the error bound asked for is smaller")

    def check_exact(self, what: str) -> None:
        """Refuse `what`, which tells more of a reading than its ε does, if there is a `min_error`."""
        if self.min_error.amount:
            raise self._refusal(f"{what} would tell more of the readings")

    def _refusal(self, reason: str) -> NotPermittedError:
        return NotPermittedError(f"refused by the node's min-error={self.min_error}: {reason}")


def _jobs(given: object) -> tuple[str, ...]:
    """Read a list, or names between commas, as a node config has no lists."""
    names = given if isinstance(given, list | tuple) else str(given).replace(",", " ").split()
    if not all(name in JOBS for name in names):
        raise InputError(f'allow-jobs={given!r}: give some of {",".join(JOBS)}, or "" for none')
    return tuple(names)
