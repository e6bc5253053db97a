"""LightGBM, with the size and the number of its trees chosen on a fifth of the runs."""

import numpy as np

from benchmarks.harness.trials import Array
from benchmarks.rivals.polynomials import screen

TREE_SHAPES = [
    {"num_leaves": 2, "learning_rate": 0.3},
    {"num_leaves": 4, "learning_rate": 0.08},
    {"num_leaves": 16, "learning_rate": 0.03, "feature_fraction": 0.5},
    {"num_leaves": 48, "learning_rate": 0.03, "feature_fraction": 0.5},
]
MOST_TREES, PATIENCE = 4000, 100


def boosting(x: Array, y: Array, targets: Array) -> Array:
    import lightgbm

    inputs, spared = screen(x, y), len(y) // 5
    x, targets = x[:, inputs], targets[:, inputs]
    common = {"min_data_in_leaf": int(np.clip(len(y) // 50, 3, 10)), "max_bin": 127, "num_threads": 1, "verbose": -1}
    # Random thresholds make the sum of the trees smoother.
    variants = [common | {"extra_trees": extra} for extra in (False, True)]
    trials = []
    for variant in variants:
        last_error = np.inf
        for shape in TREE_SHAPES:
            settings = variant | shape | {"objective": "regression", "force_col_wise": True}
            fitted = lightgbm.Dataset(x[spared:], y[spared:])
            stop = lightgbm.early_stopping(PATIENCE, verbose=False)
            validation = fitted.create_valid(x[:spared], y[:spared])
            model = lightgbm.train(settings, fitted, MOST_TREES, [validation], callbacks=[stop])
            error = model.best_score["valid_0"]["l2"]
            trials.append((error, settings, model.best_iteration))
            if error > last_error and shape["num_leaves"] > 4:  # larger trees have stopped paying
                break
            last_error = error
    _, settings, trees = min(trials, key=lambda trial: trial[0])
    return lightgbm.train(settings, lightgbm.Dataset(x, y), trees).predict(targets, num_threads=1)
