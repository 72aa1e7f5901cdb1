"""Flower's ClientApp: it gives each request to its handler, once for every stream that is asked."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flwr.app import ConfigRecord, Context, Error, Message
from flwr.clientapp import ClientApp
from flwr.clientapp.typing import Mod
from flwr.common.constant import ErrorCode

from client.flower.client import Client, Handler
from client.flower.handlers import HANDLERS, NodeHandler
from client.flower.loading import Loader, load_streams
from client.permissions import Permissions
from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Family, register_family
from fedmon.job.held import held_streams, hold_streams
from fedmon.job.messages import CLIENT_OPTIONS, ROLL_CALL, Json, pack, unpack
from fedmon.job.options import JobOptions
from fedmon.protocol.config import overrides_for

_RUN = "fedmon.run"
_log = logging.getLogger(__name__)


def build_client_app(
    load: Loader = load_streams,
    *,
    families: Sequence[Family] = (),
    mods: Sequence[Mod] = (),
    handlers: Mapping[str, Handler] | None = None,
) -> ClientApp:
    """Build a ClientApp for fedmon's jobs.

    Args:
        load: Gives a node its streams.
        families: Forecasters of your own, which the server must register too.
        mods: Flower's mods, which see every request and reply.
        handlers: Handlers to add or replace, by message type, such as `query.describe`.
    """
    built = ClientApp(mods=list(mods))
    table: dict[str, Handler] = {**HANDLERS, **(handlers or {})}
    for message_type, handler in table.items():
        category, _, action = message_type.partition(".")
        getattr(built, category)(action)(_Responder(handler, load, families))
    return built


@dataclass(frozen=True)
class _Responder:
    """Answers one type of message, by running its handler on each stream that is asked."""

    handler: Handler
    load: Loader
    families: Sequence[Family]

    def __call__(self, message: Message, context: Context) -> Message:
        for family in self.families:  # Not on import: a simulation's actors get the app, not its module.
            register_family(family)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", FedmonWarning)
            try:
                reply = self._reply(message, context)
            except Exception as error:
                return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, _reason(error)), reply_to=message)
        ours = (str(warning.message) for warning in caught if warning.category is FedmonWarning)
        return Message(pack({**reply, "warnings": list(dict.fromkeys(ours))}), reply_to=message)

    def _reply(self, message: Message, context: Context) -> Json:
        request = unpack(message)
        given = request["options"]  # An older coordinator knows fewer of them.
        options = JobOptions.from_config({key: given[key] for key in CLIENT_OPTIONS if key in given})
        permissions, message_type = (
            Permissions.from_config(context.node_config),
            message.metadata.message_type,
        )
        # The server names the job, so the name must also fit what it asks for.
        if message_type in HANDLERS and options.job not in HANDLERS[message_type].jobs:
            raise InputError(f"{message_type} is no part of the job {options.job}")
        permissions.check_job(options.job)
        asked, everyone = request["streams"], message_type == ROLL_CALL
        requests = [
            (
                Client(_described(stream, options), options, context.state, permissions),
                {**request["shared"], **asked.get(stream.name, {})},
            )
            for stream in _streams(context, self.load)
            if everyone or stream.name in asked
        ]
        results = self._answer(requests)
        answers = {name: result for name, result in results.items() if not isinstance(result, Exception)}
        failures = {name: _reason(error) for name, error in results.items() if isinstance(error, Exception)}
        if message_type == "query.forecast" and permissions.keep_predictions:
            from client.flower.handlers.forecasting import keep_outcomes

            folder = Path(permissions.keep_predictions).expanduser()
            answers = keep_outcomes(answers, request["shared"], options, folder)
        return {"answers": answers, "failures": failures}

    def _answer(self, requests: list[tuple[Client, Json]]) -> dict[str, Json | Exception]:
        if isinstance(self.handler, NodeHandler):
            return self.handler.answer_all(requests)
        results: dict[str, Json | Exception] = {}
        requests.reverse()
        while requests:  # Each client is let go in turn, with its copy of the stream on a grid.
            client, request = requests.pop()
            try:
                results[client.stream.name] = self.handler(client, request)
            except Exception as error:
                results[client.stream.name] = error
        return results


def _described(stream: Stream, options: JobOptions) -> Stream:
    """Give a stream the kind and unit that the job's overrides set."""
    if not options.overrides:
        return stream
    override = overrides_for(options.stream_overrides, stream.name, stream.metadata)
    return replace(stream, metadata=override.described(stream.described))


def _streams(context: Context, load: Loader) -> list[Stream]:
    state, run = context.state, ConfigRecord({"id": str(context.run_id)})
    if state.setdefault(_RUN, run) != run:  # Flower hands a run the state of the last in its series.
        for key in [key for key in state if key.startswith("fedmon.")]:
            del state[key]
        state[_RUN] = run
    if held_streams(state) is None:
        loaded = list(load(context))
        if len({stream.name for stream in loaded}) < len(loaded):
            raise InputError("the data loader gave two streams the same name")
        hold_streams(state, loaded)
    return held_streams(state) or []


def _reason(error: Exception) -> str:
    """Word an error for the server. Other libraries' messages can quote readings, so they are only logged."""
    if isinstance(error, FedmonError):
        return str(error)
    _log.error("a handler failed", exc_info=error)
    return f"{type(error).__name__} on the node, whose log has the details"


app = build_client_app()
