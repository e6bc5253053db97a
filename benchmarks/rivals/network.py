"""A network that selects its inputs, by a group-lasso penalty on each one's weights."""

import numpy as np

from benchmarks.harness.trials import Array

PENALTIES = (1e-4, 1e-3, 1e-2)
WIDTH, BATCH, PEAK_RATE, WEIGHT_DECAY = 128, 256, 6e-3, 0.01
# Few runs are learnt in fewer steps; many are worth a longer schedule.
STEPS_PER_RUN, FEWEST_STEPS, MOST_STEPS = 3, 3000, 12_000
STEPS_BETWEEN_CHECKS = 50


def train(x: Array, y: Array, targets: Array, spared: int, penalty: float) -> tuple[Array, Array]:
    """Predictions at the first `spared` rows and at the targets, from the step that did best on the former."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    torch.manual_seed(0)
    inputs, wanted = (torch.from_numpy(np.sqrt(12) * (points - 0.5)).float() for points in (x, targets))
    outputs, steps = torch.from_numpy(y).float(), int(np.clip(STEPS_PER_RUN * len(y), FEWEST_STEPS, MOST_STEPS))
    first = nn.Linear(x.shape[1], WIDTH)
    hidden = [nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()]
    model = nn.Sequential(first, *hidden, nn.Linear(WIDTH, 1), nn.Flatten(0))
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_RATE, total_steps=steps)
    least_error, best = np.inf, {}
    for step, batch in enumerate(torch.randint(spared, len(y), (steps, min(BATCH, len(y)))), start=1):
        optimiser.zero_grad()
        nn.functional.mse_loss(model(inputs[batch]), outputs[batch]).backward()
        with torch.no_grad():
            # The penalty's gradient, which is several times quicker written out.
            norms = first.weight.square().sum(dim=0).sqrt().clamp_(min=1e-12)
            first.weight.grad.addcdiv_(first.weight, norms, value=penalty)
            optimiser.step()
            schedule.step()
            if step % STEPS_BETWEEN_CHECKS == 0:
                error = float(nn.functional.mse_loss(model(inputs[:spared]), outputs[:spared]))
                if error < least_error:
                    least_error, best = error, {name: value.clone() for name, value in model.state_dict().items()}
    model.load_state_dict(best)
    with torch.no_grad():
        return model(inputs[:spared]).double().numpy(), model(wanted).double().numpy()


def network(x: Array, y: Array, targets: Array) -> Array:
    """Train with each penalty, and average as many of the best as does best on a tenth of the runs."""
    import torch

    spared = len(y) // 10

    def error(members: list[tuple[Array, Array]]) -> float:
        return np.mean((np.mean([checked for checked, _ in members], axis=0) - y[:spared]) ** 2)

    # Unused weights decay into subnormal numbers, on which arithmetic is many times slower.
    torch.set_flush_denormal(True)
    try:
        trained = [train(x, y, targets, spared, penalty) for penalty in PENALTIES]
    finally:
        torch.set_flush_denormal(False)
    ranked = sorted(trained, key=lambda member: error([member]))
    chosen = min((ranked[: last + 1] for last in range(len(ranked))), key=error)
    return np.mean([prediction for _, prediction in chosen], axis=0)
