import numpy as np

from benchmarks.uncertainty import indices


def test_the_boreholes_reference_has_converged_and_agrees_with_sampling():
    np.testing.assert_allclose(indices.reference(10, 6), indices.reference(), atol=1e-7)
    np.testing.assert_allclose(indices.sampled_totals(indices.flow), indices.reference()[1], atol=0.02)
