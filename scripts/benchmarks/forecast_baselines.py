"""AutoETS and N-BEATS for scripts/benchmarks/forecast.py, which starts this file.

Their libraries are no dependency of fedmon, so they get an environment of their own:

    python -m venv ENV && ENV/bin/pip install statsforecast neuralforecast

Both are fitted on the histories once, and then predict each holdout one step ahead.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MSE
from neuralforecast.models import NBEATS
from statsforecast.models import AutoETS

WEEK = 7
WINDOW = 28
TRAINING_STEPS = 300


def auto_ets(clients):
    """One model for each client, which may choose a season of a week."""
    for values, history in clients:
        model = AutoETS(season_length=WEEK).fit(values[:history])
        yield model.forward(values, h=1, fitted=True)["fitted"][history:]


def n_beats(clients):
    """One network, trained centrally on all of the clients' histories.

    It models each client's changes in units of their spread. Scaling each window instead fails on flat ones.
    """

    def table(parts):
        return pd.concat(
            pd.DataFrame({"unique_id": number, "ds": np.arange(len(part)), "y": part})
            for number, part in enumerate(parts)
        )

    network = NBEATS(
        h=1,
        input_size=WINDOW,
        stack_types=["identity"] * 3,  # Its trend and seasonal stacks need more than one step.
        mlp_units=[[128, 128]] * 3,
        loss=MSE(),
        learning_rate=5e-4,
        windows_batch_size=256,
        max_steps=TRAINING_STEPS,
        num_lr_decays=3,
        accelerator="cpu",
        enable_progress_bar=False,
        logger=False,
    )
    forecaster = NeuralForecast([network], freq=1)
    changes = [np.diff(values, prepend=values[0]) for values, _ in clients]
    pasts = [own[:history] for own, (_, history) in zip(changes, clients, strict=True)]
    forecaster.fit(table(past / past.std() for past in pasts))
    for own, past, (values, history) in zip(changes, pasts, clients, strict=True):
        windows = table(own[row - WINDOW : row] / past.std() for row in range(history, len(values)))
        moves = forecaster.predict(windows).sort_values("unique_id")["NBEATS"].to_numpy()
        yield values[history - 1 : -1] + past.std() * moves


def mean_rmse(method, clients):
    pairs = zip(clients, method(clients), strict=True)
    return float(np.mean([np.sqrt(np.mean((values[cut:] - found) ** 2)) for (values, cut), found in pairs]))


def main(source, target):
    torch.set_num_threads(1)
    errors = {}
    for name, listed in json.loads(Path(source).read_text()).items():
        clients = [(np.array(client["values"]), client["history"]) for client in listed]
        errors[name] = [mean_rmse(method, clients) for method in (auto_ets, n_beats)]
    Path(target).write_text(json.dumps(errors))


if __name__ == "__main__":
    main(*sys.argv[1:])
