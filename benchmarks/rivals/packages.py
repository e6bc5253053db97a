"""Other packages' regressions, with settings for how much effort they spend."""

from typing import Any

import numpy as np

from benchmarks.harness.trials import Array


def _matern(d: int) -> Any:
    """A length for each input, which starts at the root of their number: shorter ones do not learn in many inputs."""
    from gpytorch import kernels

    kernel = kernels.ScaleKernel(kernels.MaternKernel(2.5, ard_num_dims=d))
    kernel.base_kernel.lengthscale = d**0.5
    return kernel


def gpytorch_exact(x: Array, y: Array, targets: Array, tuned_on: int, steps: int) -> Array:
    import gpytorch
    import torch

    class Exact(gpytorch.models.ExactGP):
        def __init__(self, *data: Any) -> None:
            super().__init__(*data, gpytorch.likelihoods.GaussianLikelihood())
            self.level, self.kernel = gpytorch.means.ConstantMean(), _matern(x.shape[1])

        def forward(self, points: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(self.level(points), self.kernel(points))

    points, values = torch.tensor(x), torch.tensor(y)
    model = Exact(points[:tuned_on], values[:tuned_on]).double()
    model.likelihood.noise = 0.05
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    search = torch.optim.LBFGS(model.parameters(), max_iter=steps, line_search_fn="strong_wolfe")

    def loss() -> Any:
        search.zero_grad()
        value = -likelihood(model(points[:tuned_on]), values[:tuned_on])
        value.backward()
        return value

    # On a processor, Cholesky's factor is quicker than its default of conjugate gradients, and exact.
    with gpytorch.settings.max_cholesky_size(len(y) + 1):
        search.step(loss)
        model.set_train_data(points, values, strict=False)
        with torch.no_grad(), gpytorch.settings.skip_posterior_variances():
            return model.eval()(torch.tensor(targets)).mean.numpy()


def gpytorch_variational(x: Array, y: Array, targets: Array, inducing: int, steps: int) -> Array:
    import gpytorch
    import torch
    from gpytorch import variational

    class Sparse(gpytorch.models.ApproximateGP):
        def __init__(self, places: Any) -> None:
            values = variational.CholeskyVariationalDistribution(inducing)
            super().__init__(variational.VariationalStrategy(self, places, values))
            self.level, self.kernel = gpytorch.means.ConstantMean(), _matern(x.shape[1])

        def forward(self, points: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(self.level(points), self.kernel(points))

    torch.manual_seed(0)
    points, values = torch.tensor(x, dtype=torch.float32), torch.tensor(y, dtype=torch.float32)
    model, noise = Sparse(points[:inducing].clone()), gpytorch.likelihoods.GaussianLikelihood()
    bound = gpytorch.mlls.VariationalELBO(noise, model, len(y))
    search = torch.optim.Adam([*model.parameters(), *noise.parameters()], lr=0.05)
    cooling = torch.optim.lr_scheduler.CosineAnnealingLR(search, steps)
    for rows in torch.randint(len(y), (steps, 512)):
        search.zero_grad()
        (-bound(model(points[rows]), values[rows])).backward()
        search.step()
        cooling.step()
    with torch.no_grad():
        return model.eval()(torch.tensor(targets, dtype=torch.float32)).mean.numpy()


def gpboost_vecchia(x: Array, y: Array, targets: Array, tuned_on: int, steps: int) -> Array:
    from benchmarks.rivals.vecchia import PREDICTION_NEIGHBOURS, process

    d, model = x.shape[1], process(x[:tuned_on], "matern_ard")
    model.fit(y[:tuned_on], params={"maxit": steps, "init_cov_pars": np.r_[0.05, 1.0, np.full(d, d**0.5)]})
    noise, variance, *lengths = np.ravel(model.get_cov_pars(format_pandas=False))
    model = process(x / lengths, "matern")
    model.set_prediction_data("order_obs_first_cond_obs_only", min(PREDICTION_NEIGHBOURS, len(y)))
    return model.predict(y=y, cov_pars=np.array([noise, variance, 1.0]), gp_coords_pred=targets / lengths)["mu"]


def smt_kpls(x: Array, y: Array, targets: Array, starts: int) -> Array:
    from smt.surrogate_models import KPLS

    model = KPLS(n_comp=3, eval_noise=True, n_start=starts, print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(targets)


def lightgbm_trees(x: Array, y: Array, targets: Array, rate: float, leaves: int) -> Array:
    import lightgbm

    spared = len(y) // 10
    settings = {"learning_rate": rate, "num_leaves": leaves, "min_data_in_leaf": 10, "max_bin": 127}
    settings |= {"extra_trees": True, "num_threads": 1, "force_col_wise": True, "verbose": -1}
    fitted, stop = lightgbm.Dataset(x[spared:], y[spared:]), lightgbm.early_stopping(50, verbose=False)
    checked = fitted.create_valid(x[:spared], y[:spared])
    return lightgbm.train(settings, fitted, int(100 / rate), [checked], callbacks=[stop]).predict(targets)


def botorch_default(x: Array, y: Array, targets: Array) -> Array:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(0)  # a failed search starts again from a draw of the prior
    model = SingleTaskGP(torch.tensor(x), torch.tensor(y)[:, None])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        return model.posterior(torch.tensor(targets)).mean.numpy()


def hetgpy_plain(x: Array, y: Array, targets: Array, kernel: str) -> Array:
    from hetgpy import homGP

    model = homGP()
    model.mle(x, y, covtype=kernel)
    return model.predict(targets)["mean"]


def smt_with_gradients(kind: str, x: Array, y: Array, gradients: Array, targets: Array) -> Array:
    """On the unit cube, with the settings of SMT's own examples."""
    from smt import surrogate_models

    d, limits = x.shape[1], np.tile([0.0, 1.0], (x.shape[1], 1))
    if kind == "gekpls":
        from smt.design_space import DesignSpace

        count = min(d, 3)
        settings = {"design_space": DesignSpace(limits), "n_comp": count, "theta0": [1e-2] * count}
        model = surrogate_models.GEKPLS(**settings, extra_points=min(d, 5), n_start=3, print_global=False)
    elif kind == "genn":
        settings = {"hidden_layer_sizes": [24, 24], "alpha": 0.02, "lambd": 0.0, "gamma": 1.0, "num_iterations": 2000}
        model = surrogate_models.GENN(**settings, is_normalize=True, is_backtracking=True, print_global=False)
    else:
        settings = {"num_ctrl_pts": 15, "nonlinear_maxiter": 20}
        model = surrogate_models.RMTB(xlimits=limits, **settings, print_global=False)
    model.set_training_values(x, y)
    for j in range(d):
        model.set_training_derivatives(x, gradients[:, [j]], j)
    model.train()
    return model.predict_values(targets).ravel()


def smt_mfk(cheap: tuple[Array, Array], dear: tuple[Array, Array], targets: Array) -> Array:
    from smt.applications.mfk import MFK

    model = MFK(theta0=[0.1] * targets.shape[1], n_start=2, print_global=False)
    model.set_training_values(*cheap, name=0)
    model.set_training_values(*dear)
    model.train()
    return model.predict_values(targets).ravel()
