"""Ding and Zhang's method: tensor Markov kernels on sparse grids.

=================  =================================================================
Algorithms 1 to 4  `printed`, as in the paper; `basis` and `lattices`, for any size
Algorithm 5        `system`, with the solvers of `emulators.factors`
The kernels        `kernels` and `covariance`
The emulator       `surface`; `estimate` and `fit` find its parameters
=================  =================================================================
"""
