"""statsforecast's AutoETS, AutoTheta and MSTL for forecast_horizons.py, which starts this file.

The library is no dependency of fedmon, so it gets an environment of its own:

    python -m venv ENV && ENV/bin/pip install statsforecast

The task comes as JSON on standard input, and the forecasts leave on standard output.
"""

import json
import sys
import warnings

import numpy as np
from statsforecast.models import MSTL, AutoETS, AutoTheta


def without_gaps(values, season):
    """The library takes no gaps, so each gets the value of a season before, as in fedmon."""
    values = np.array(values)
    for row in np.flatnonzero(np.isnan(values)):
        values[row] = values[row - season] if row >= season else np.nanmean(values[:season])
    return values


def main():
    warnings.simplefilter("ignore")
    task = json.load(sys.stdin)
    seasons, level = task["seasons"], task["level"]
    models = {"AutoETS": AutoETS(seasons[0]), "AutoTheta": AutoTheta(seasons[0]), "MSTL": MSTL(seasons)}
    if seasons == [1]:  # MSTL takes seasons apart, and here there is none.
        del models["MSTL"]
    columns = {"predicted": "mean", f"lower_{level}": f"lo-{level}", f"upper_{level}": f"hi-{level}"}

    def forecast(model, values):
        found = model.forecast(without_gaps(values, seasons[0]), task["horizon"], level=[level])
        return {ours: np.asarray(found[theirs]).tolist() for ours, theirs in columns.items()}

    series = task["series"].items()
    json.dump(
        {name: {key: forecast(model, y) for key, y in series} for name, model in models.items()}, sys.stdout
    )


if __name__ == "__main__":
    main()
