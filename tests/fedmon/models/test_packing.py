from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import WireError
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.models.features import Column, FeatureKind, FeatureSpec
from fedmon.models.packing import pack_model, unpack_model
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import NO_COLUMN, Regressor, TreeNode

STORED = Path(__file__).parents[2] / "formats" / "packed-model" / "v1.bin"
SMALL = PortableModel(
    "tuned",
    (Column(FeatureKind.CHANGE, 200), Column(FeatureKind.TREND), Column(FeatureKind.WEEKDAY, 0, 5)),
    Regressor(
        0.25, (0.5, -1.0, 0.0), ((TreeNode(2, 0.5), TreeNode(NO_COLUMN, 1.0), TreeNode(NO_COLUMN, -2.0)),)
    ),
    Scaling(True, -100.0, 3.0, 86_400, 1, ((-5, 1.0), (19_900, 2.5))),
)


def test_the_stored_format_is_read_and_written():
    assert unpack_model(STORED.read_bytes()) == SMALL
    assert pack_model(SMALL) == STORED.read_bytes()


@pytest.mark.parametrize(("family", "most_bytes"), [("lasso", 100), ("xgboost", 800)])
@pytest.mark.parametrize("unit", [1.0, 1e200, 1e-200])
def test_a_packed_model_is_small_and_nearly_as_accurate(weekly, family, most_bytes, unit):
    stream = replace(weekly, values=(weekly.values + 1e6) * unit)
    model = Trainer(stream, FeatureSpec((7,), (7.0,))).fit(Candidate(family))
    packed = pack_model(model)
    exact, rounded = (
        np.nanmean(np.abs(each.predict(stream) - stream.values)) for each in (model, unpack_model(packed))
    )
    assert model.regressor.used_columns
    assert len(packed) < most_bytes
    assert rounded < 1.1 * exact
    assert pack_model(unpack_model(packed)) == packed


def test_cut_off_or_overlong_bytes_are_refused():
    packed = pack_model(SMALL)
    for damaged in [packed + b"\0", *(packed[:length] for length in range(len(packed)))]:
        with pytest.raises(WireError, match="damaged model"):
            unpack_model(damaged)


@given(place=st.integers(0, 40), noise=st.binary(min_size=1, max_size=3))
def test_damaged_bytes_are_refused_or_still_run(weekly, place, noise):
    packed = pack_model(SMALL)
    with suppress(WireError):
        model = unpack_model(packed[:place] + noise + packed[place + len(noise) :])
        assert model.predict(weekly).shape == weekly.values.shape
