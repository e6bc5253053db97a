"""An exported model, and one point alone, give what `predict` gives, for any mix of inputs and outputs."""

import pytest
import xarray as xr
from exporting import assert_exported
from properties.cases import case_of, model_of

from tmsk_dist.model.points import as_points


@pytest.mark.parametrize("seed", range(6))
def test_every_way_of_predicting_agrees(seed, tmp_path):
    model = model_of(seed)
    x = as_points(model.space, case_of(seed).new).rows
    assert_exported(model, x, tmp_path)
    xr.testing.assert_allclose(model.predict(x[:1]), model.predict(x).isel(point=[0]), atol=1e-6)
