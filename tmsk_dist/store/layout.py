"""The arrays that any study's store may have. A strategy or a question declares its own."""

from tmsk_dist.variables import INPUTS, OUTPUTS, Variable

FORMAT_VERSION = 3
FORMAT_NAME = "tmsk-dist study"
SAVED = "saved"  # in place of the identity of its inputs, this marks a store that `Model.save` wrote


_POINT, _INPUT, _OUTPUT, _RUN = ("point",), ("input",), ("output",), ("run",)
_X = {"x": Variable(_POINT + _INPUT, "float64", "the point, in the user's units")}
_PLANNED = {"planned": Variable(_POINT, "int64", "replications asked for")}
_STATISTICS = {
    "sample_mean": Variable(_POINT + _OUTPUT, "float64", "mean of the successful runs"),
    "sample_variance": Variable(_POINT + _OUTPUT, "float64", "variance of one run; NaN with fewer than two"),
    "replications": Variable(_POINT, "int64", "successful runs"),
}
_PREDICTED = {
    "prediction": Variable(_POINT + _OUTPUT, "float64", "predicted mean of the simulator"),
    "mse": Variable(_POINT + _OUTPUT, "float64", "mean squared error of the prediction"),
}
_RUNS = {
    **OUTPUTS,
    "point": Variable(_RUN, "int64", "row of design; -1 - k is row k of validation"),
    "replication": Variable(_RUN, "int32", "from 0; negative if told without being asked for"),
    "outcome": Variable(
        _RUN, "int8", "0 ok, 1 exception, 2 not finite, 3 wrong type, 4 timeout, 5 crash, 6 failed value"
    ),
    "seconds": Variable(_RUN, "float32", "time in the simulator"),
    "source": Variable(_RUN, "int32", "0 for the simulator, k for the k-th file told"),
    "message": Variable(_RUN, "str", "why the run failed"),
    "value": Variable(_RUN + _OUTPUT, "float64", "the run's outputs"),
}
# In each group below `model`, whose attribute `arrays` lists each array's place in them.
PACKED = {
    "reals": Variable(("real",), "float64", "arrays of real numbers, end to end"),
    "integers": Variable(("integer",), "int64", "arrays of whole numbers, end to end"),
}


GROUPS: dict[str, dict[str, Variable]] = {
    "inputs": {
        **INPUTS,
        "lower": Variable(_INPUT, "float64", "lower bound"),
        "upper": Variable(_INPUT, "float64", "upper bound"),
        "log": Variable(_INPUT, "bool", "spread evenly in its logarithm"),
        "integer": Variable(_INPUT, "bool", "rounded to whole values"),
        "distribution": Variable(_INPUT, "str", "its name and arguments; blank for an even spread"),
        "is_scored": Variable(_INPUT, "bool", "emulators see its normal score"),
        "table": Variable(_INPUT, "int64", "its row of quantiles; -1 for none, or a normal one on its scale"),
        "quantiles": Variable(("shape", "score"), "float64", "at even normal scores, as shares of the range"),
        "cdf": Variable(("knot", "pair"), "float64", "a place on the unit interval, and the probability below it"),
        "cdf_rows": Variable(("input", "pair"), "int64", "where its rows of cdf start and end"),
        "intervals": Variable(("interval", "pair"), "float64", "the first and last value of a stretch between gaps"),
        "intervals_rows": Variable(("input", "pair"), "int64", "where its rows of intervals start and end"),
        "correlated": Variable(("correlated",), "int64", "the positions of the correlated inputs"),
        "correlation": Variable(("correlated", "other_correlated"), "float64", "of their normal scores"),
    },
    "design": {
        **INPUTS,
        **_X,
        **_PLANNED,
        "parent": Variable(_POINT, "int32", "the point with its last off-centre input put back; else -1"),
        "last_input": Variable(_POINT, "int32", "that input's position; else -1"),
        "last_node": Variable(_POINT, "int32", "its node: 1 is the centre, k has children 2k and 2k+1; 0 off the grid"),
        "depth": Variable(_POINT, "int8", "how many fidelities it lies below the last, which is predicted"),
        "depth_copy": Variable(_POINT, "int8", "the same again, so that either can repair the other"),
        "scattered_x": Variable(("scattered", "input"), "float64", "the points off the grid, in order"),
        "aimed_x": Variable(("aimed", "input"), "float64", "the held-out points that were chosen, and not drawn"),
    },
    "runs": _RUNS,
    "confirmations": {
        **_RUNS,
        "point": Variable(_RUN, "int64", "-1 - k is row k of x"),
        "x": Variable(("confirmed", "input"), "float64", "the best points that have been run"),
    },
    "set_aside": {  # runs that lie outside the inputs as they are now
        **_RUNS,
        "point": Variable(_RUN, "int64", "-1 - k is row k of x"),
        "x": Variable(("aside", "input"), "float64", "each run's point, with the codes of this group's choices"),
    },
    "axes": {},  # a spare copy of each curve's coordinates
    "observations": {**OUTPUTS, **_STATISTICS},
    "model": {
        **INPUTS,
        **OUTPUTS,
        "kernel": Variable(_OUTPUT, "str", "the kind of emulator"),
        "transform": Variable(_OUTPUT, "str", "of the runs, before they were fitted: none, log or logit"),
        "trend": Variable(_OUTPUT, "str", "constant, linear or known, then +shared and +far if they are used"),
        "slope": Variable(_OUTPUT + _INPUT, "float64", "the trend's fixed slopes on the unit cube; NaN for none"),
        "mean": Variable(_OUTPUT, "float64", "the constant part of the trend"),
        "variance": Variable(_OUTPUT, "float64", "the kernel's variance"),
        "scale": Variable(_OUTPUT + _INPUT, "float64", "theta, gamma, theta1 or relevance, by family"),
        "theta0": Variable(_OUTPUT + _INPUT, "float64", "of a Brownian field"),
        "shape": Variable(("output", "shape_parameter"), "float64", "the smooth kernel's shared parameters"),
        "y": Variable(_POINT + _OUTPUT, "float64", "the values conditioned on; NaN for none"),
        "noise": Variable(_POINT + _OUTPUT, "float64", "their variances"),
        "constant_noise": Variable(_OUTPUT, "float64", "of one run, in a curve's lesser components; else NaN"),
        "precision_start": Variable(("output", "row_bound"), "int64", "K^-1 of the grid in CSR form: row starts"),
        "precision_column": Variable(("entry",), "int32", "K^-1: columns"),
        "precision_value": Variable(("entry",), "float64", "K^-1: values"),
    },
    "validation": {
        **INPUTS,
        **OUTPUTS,
        **_X,
        **_PLANNED,
        **_STATISTICS,
        **_PREDICTED,
        "noise": Variable(_POINT + _OUTPUT, "float64", "variance of sample_mean, as the fit took it"),
        "rmse": Variable(_OUTPUT, "float64", "error of the emulator, with the held-out points' noise taken out"),
        "rmse_lower": Variable(_OUTPUT, "float64", "the lower end of its 95% interval"),
        "rmse_upper": Variable(_OUTPUT, "float64", "and the upper"),
        "constant_rmse": Variable(_OUTPUT, "float64", "the same for the best constant"),
        "r2": Variable(_OUTPUT, "float64", "1 - (rmse / constant_rmse)^2"),
        "coverage": Variable(_OUTPUT, "float64", "share of held-out means inside their 95% intervals"),
        "noise_rmse": Variable(_OUTPUT, "float64", "the held-out means' own standard error"),
        "warning": Variable(_OUTPUT, "str", "why the emulator should not be trusted, if so"),
    },
    "cross_validation": {  # where there are too few held-out points
        **OUTPUTS,
        **_PREDICTED,
        "sample_mean": _STATISTICS["sample_mean"],
        "noise": Variable(_POINT + _OUTPUT, "float64", "variance of sample_mean, as the fit took it"),
    },
    "history": {
        **OUTPUTS,
        "round": Variable(("round",), "int32", "from 1"),
        "budget": Variable(("round",), "int64", "the study's budget at the end of this round"),
        "runs": Variable(("round",), "int64", "runs that its fit saw"),
        "rmse": Variable(("round", "output"), "float64", "as in validation; NaN for a round with no fit"),
        "constant_rmse": Variable(("round", "output"), "float64", "the same for the best constant"),
        "coverage": Variable(("round", "output"), "float64", "share of held-out means inside their 95% intervals"),
    },
    "predictions": {  # in each predictions/NAME
        **INPUTS,
        **OUTPUTS,
        **_X,
        **_PREDICTED,
        "noise": Variable(_POINT + _OUTPUT, "float64", "variance of one run"),
        "success": Variable(_POINT, "float64", "the chance that a run succeeds"),
        "lower": Variable(_POINT + _OUTPUT, "float64", "lower end of the interval"),
        "upper": Variable(_POINT + _OUTPUT, "float64", "upper end of the interval"),
        "gradient": Variable(_POINT + _INPUT + _OUTPUT, "float64", "slope of the prediction, in the user's units"),
        "samples": Variable(("point", "sample", "output"), "float64", "joint draws from the posterior"),
        "covariance": Variable(("point", "other_point", "output"), "float64", "posterior covariance"),
    },
}


def variable(path: str) -> Variable:
    group, *_, name = path.split("/")
    return GROUPS[group][name]
