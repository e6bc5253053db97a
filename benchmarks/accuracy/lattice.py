"""Solved test points for a linear program, on the paper's lattice of right-hand sides."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.accuracy.problem import Array, save_whole
from tmsk_dist.simulators.linear_program import LinearProgram
from tmsk_dist.simulators.mps import read_model

LATTICE_VALUES = (0.2, 0.4, 0.6, 0.8)


def lattice_test_set(path: str | Path, count: int, seed: int) -> tuple[Array, Array]:
    """Random lattice points for the MPS file at `path`, and the optimal value at each, without noise."""
    rng = np.random.default_rng(seed)
    x = rng.choice(LATTICE_VALUES, size=(count, read_model(path).getNumRow()))
    program = LinearProgram(path, noise_variance=0.0)
    return x, np.array([program(point, rng) for point in x])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="an MPS file")
    parser.add_argument("output", type=Path, help="the .npz file to write, with arrays x and y")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    x, y = lattice_test_set(options.program, options.count, options.seed)
    save_whole(options.output, x=x, y=y)


if __name__ == "__main__":
    main()
