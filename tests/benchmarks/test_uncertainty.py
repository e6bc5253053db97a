import numpy as np

from benchmarks.comparisons import sobol


def test_the_boreholes_reference_has_converged_and_agrees_with_sampling():
    np.testing.assert_allclose(sobol.reference(10, 6), sobol.reference(), atol=1e-7)
    np.testing.assert_allclose(sobol.sampled_totals(sobol.flow), sobol.reference()[1], atol=0.02)
