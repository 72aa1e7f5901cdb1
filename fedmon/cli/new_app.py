"""The files that `fedmon new` writes."""

import json

from fedmon.job.options import JobOptions

_PYPROJECT = """\
[project]
name = "{name}"
version = "0.1.0"
description = "A Flower app built on fedmon."
license = "LicenseRef-Proprietary"
requires-python = ">=3.11"
# fedmon is not listed: Flower would fetch it from PyPI for every run. The app uses the installed one.
dependencies = []

[tool.flwr.app]
publisher = "local"
# Only code is sent to the nodes, never a data file that lies in this folder.
fab-include = ["/fleet_app/**/*.py"]

[tool.flwr.app.components]
serverapp = "fleet_app.server_app:app"
clientapp = "fleet_app.client_app:app"

# The flags of `fedmon run`, `tune` and `forecast`. "" and 0 mean "not given".
[tool.flwr.app.config]
{config}
"""

_README = """\
# {name}

A Flower app built on fedmon. Run it where fedmon is installed with its `simulation` extra:

```sh
flwr run . local --stream --run-config "out='$PWD/out'"
```

| File | Change it to |
|---|---|
| `fleet_app/client_app.py` | load your own data, or add Flower mods |
| `fleet_app/family.py` | give the search a forecaster of your own |
| `fleet_app/server_app.py` | run other strategies, or use the report |
| `pyproject.toml` | set the job's options, which `--run-config` overrides |
"""

_FAMILY = '''\
"""A forecaster family of your own. The search tries it beside fedmon's six."""

from fedmon.forecast import Family, Range


def fit_ridge(features, target, weights, settings, seed):
    """Return a fitted estimator: a linear one, a scikit-learn tree or forest, or an XGBRegressor."""
    from sklearn.linear_model import Ridge  # Imported here, since a SuperNode starts anew for each message.

    return Ridge(alpha=settings["alpha"]).fit(features, target, sample_weight=weights)


RIDGE = Family("ridge", {"alpha": Range(0.01, 1000.0, log=True)}, fit_ridge)
'''

_CLIENT = '''\
"""What runs on each node."""

from flwr.app import Context
from flwr.clientapp.mod import message_size_mod

from client import build_client_app, load_streams
from fedmon.series import Stream

from fleet_app.family import RIDGE


def load(context: Context) -> list[Stream]:
    """This node's streams. To use your own, return `read_fleet(frame).streams` of a pandas frame.

    Take paths and credentials from `context.node_config`, which the node's operator sets. The server
    sets `context.run_config`.
    """
    return load_streams(context)


app = build_client_app(load, families=[RIDGE], mods=[message_size_mod])
'''

_SERVER = '''\
"""What runs on the server."""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedmon.forecast import register_family
from fedmon.job import JobOptions
from server import run_job, summarise

from fleet_app.family import RIDGE

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    register_family(RIDGE)
    options = JobOptions.from_config(context.run_config)
    report = run_job(grid, options, on_progress=lambda stage, done, total: print(f"{stage} {done}/{total}"))
    print(summarise(options, report))
'''


def app_files(name: str) -> dict[str, str]:
    """Each file's text, by its path in the app's folder."""
    config = "\n".join(
        f"{key} = {json.dumps(value)}" for key, value in JobOptions(error="3%").to_config().items()
    )
    return {
        "pyproject.toml": _PYPROJECT.format(name=name, config=config),
        "README.md": _README.format(name=name),
        "fleet_app/__init__.py": "",
        "fleet_app/family.py": _FAMILY,
        "fleet_app/client_app.py": _CLIENT,
        "fleet_app/server_app.py": _SERVER,
    }
