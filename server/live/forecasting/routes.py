"""The route that forecasts a stream."""

import math
from typing import TYPE_CHECKING, Any

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import Response

from fedmon.core.arrays import Floats
from fedmon.core.duration import parse_duration
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.forecast.ensemble.horizon import REGRESSORS
from fedmon.forecast.levels import level_name, parse_levels
from fedmon.forecast.scores import ranked
from server.live.api.common import Live, find_stream, json_response, reader
from server.live.forecasting.band import Band, BandRequest
from server.live.spelling import axis, number, position, spell_time

if TYPE_CHECKING:
    from server.live.forecasting.forecasts import Direction, Forecasts

_MOST_WAITING = 8


def forecast_routes(forecasts: "Forecasts") -> APIRouter:
    """Make the router of `/api/forecast`."""
    router = APIRouter(dependencies=[Depends(reader)])

    @router.get("/api/forecast")
    async def show_forecast(
        live: Live,
        node: str,
        horizon: str = "",
        levels: str = "90",
        rate: bool = False,
        above: float | None = None,
        below: float | None = None,
    ) -> Response:
        stream, threshold = find_stream(live, node), _threshold(above, below)
        clock, counter = stream.state.clock, stream.metadata.kind == "counter"
        per_second = TICKS_PER_SECOND.get(clock.unit, 1)
        ticks = math.ceil(parse_duration(horizon, "horizon") * per_second) if horizon else 0
        if horizon and not ticks:
            raise InputError("horizon must be longer than 0")
        question = BandRequest(ticks, parse_levels(levels), counter, rate and counter)
        if forecasts.budgets["band"].waiting >= _MOST_WAITING:
            raise HTTPException(503, "too many forecasts are waiting; ask again later", {"retry-after": "5"})
        last, band = stream.progress.time or 0, await forecasts.band(stream, question)
        seconds = (ticks or int(band.outlook.times[-1]) - last) / per_second
        found = threshold and await forecasts.crossing(stream, *threshold, seconds)
        crossing = found and {"seconds": found.seconds, "time": spell_time(found.time, clock)}
        return json_response({"node": stream.name, **_describe(band, question, clock), "crossing": crossing})

    return router


def _threshold(above: float | None, below: float | None) -> "tuple[float, Direction] | None":
    given = [value for value in (above, below) if value is not None]
    if len(given) > 1 or not all(map(math.isfinite, given)):
        raise InputError("give either above or below, as a finite number")
    return (given[0], "below" if above is None else "above") if given else None


def _describe(band: Band, question: BandRequest, clock: Clock) -> dict[str, Any]:
    times, path, lower, upper = band.outlook
    intervals = {
        level_name(level): {"lower": _numbers(low), "upper": _numbers(high)}
        for level, low, high in zip(question.levels, lower, upper, strict=True)
    }
    weights = {"tuned model" if name == REGRESSORS else name: each for name, each in band.weights.items()}
    return {
        "axis": axis(clock),
        "x": position(times, clock).tolist(),
        "time": [spell_time(ticks, clock) for ticks in times.tolist()],
        "predicted": _numbers(path),
        **next(iter(intervals.values())),
        "intervals": intervals,
        "bound": number(band.bound),
        "rate": question.rate,
        "readings_per_step": band.readings_per_step,
        "members": [{"name": name, "weight": weight} for name, weight in ranked(weights).items()],
    }


def _numbers(values: Floats) -> list[float | None]:
    return list(map(number, values.tolist()))
