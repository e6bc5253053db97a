import inspect
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

from tmsk_dist.simulators.builtin import BUILTINS, input_names


@pytest.mark.parametrize("name", ["schwefel", "griewank", "production-line"])
def test_a_builtin_runs_at_its_bounds_with_any_number_of_inputs(name):
    builtin = BUILTINS[name]
    simulator = pkgutil.resolve_name(builtin.target)()
    assert np.isfinite(simulator(np.array([builtin.lower, builtin.upper]), np.random.default_rng(0)))
    assert input_names(name, {}) is None


def test_the_linear_program_is_listed():
    assert pkgutil.resolve_name(BUILTINS["linear-program"].target).__name__ == "LinearProgram"


def test_the_list_loads_no_solver_or_compiler():
    script = "import sys, tmsk_dist.simulators.builtin; print({'numba', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("builtin", BUILTINS.values(), ids=BUILTINS)
def test_the_listed_options_are_those_taken(builtin):
    assert builtin.options + ("gradient",) * builtin.has_gradient == tuple(
        inspect.signature(pkgutil.resolve_name(builtin.target)).parameters
    )
