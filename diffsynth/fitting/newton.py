"""Gauss-Newton steps, which finish what gradient descent cannot.

A shared value and its tokens' random effects can trade places almost for free, as can a slope and
its intercept. Descent crawls along such valleys; with the Hessian they take a step or two.
"""

import torch
from torch import Tensor

from diffsynth.fitting.hessian import Hessian
from diffsynth.fitting.objective import DEVIATIONS, RANDOM_EFFECTS, Objective

STEPS = 5
STEP_SHARES = (1.0, 0.4, 0.15, 0.05)
LONGEST_STEP = 0.5  # prior standard deviations: the Hessian is not trusted further
CONVERGED = 0.05  # a gain in log posterior that moves nothing by a third of its standard error
CONVERGED_A_FRAME = 1e-3  # in a large corpus such a gain is spread over thousands of values
LEAST_SD = 0.1  # of the usual one: even identical tokens are not measured better
MOST_SD = 4.0


def gauss_newton(objective: Objective, hessian: Hessian) -> list[float]:
    """Move to the minimum near where the Hessian was taken. Returns each step's loss a frame."""
    factor = torch.linalg.cholesky(hessian.posterior())
    loss, losses = objective.total(), []
    for _ in range(STEPS):
        before, loss = loss, _backtrack(objective, *_step(objective, hessian, factor), loss)
        losses.append(loss / objective.frames)
        if before - loss < max(CONVERGED, CONVERGED_A_FRAME * objective.frames):
            break
    return losses


def estimate_random_sd(objective: Objective, hessian: Hessian) -> None:
    """The random effects' sum of squares, over how many of them the data determine (MacKay)."""
    random, sd = objective.random.detach().cpu().flatten(), objective.random_sd.cpu()
    # One imagined token at the usual size keeps a corpus with few from deciding alone.
    squares, determined = torch.ones(RANDOM_EFFECTS), torch.ones(RANDOM_EFFECTS)
    for block in hessian.blocks():
        kind = block.random % RANDOM_EFFECTS
        squares.index_add_(0, kind, random[block.random] ** 2)
        determined.index_add_(0, kind, 1 - block.covariance.diagonal().float() / sd[kind] ** 2)
    estimate = (squares / determined).sqrt().clamp(LEAST_SD, MOST_SD)
    objective.random_sd[:DEVIATIONS] = estimate[:DEVIATIONS]


def _step(objective: Objective, hessian: Hessian, factor: Tensor) -> tuple[Tensor, Tensor]:
    """Solve for the shared values with the random effects eliminated, then for those."""
    shared, random = objective.gradient(objective.batches)
    for block in hessian.blocks():
        shared[block.shared] -= block.absorbed(random)
    step = torch.cholesky_solve(shared[:, None], factor)[:, 0]
    # The additions' priors are narrow, and their effects nearly linear.
    step = torch.where(objective.shared.is_addition, step, step.clamp(-LONGEST_STEP, LONGEST_STEP))
    random_step = torch.zeros_like(random)
    for block in hessian.blocks():
        random_step[block.random] = block.random_step(random, step)
    return step, random_step


def _backtrack(objective: Objective, step: Tensor, random_step: Tensor, loss: float) -> float:
    shared, random = objective.state()
    step, random_step = step.to(shared), random_step.to(random).view_as(random)
    for share in STEP_SHARES:
        objective.restore(shared - share * step, random - share * random_step)
        if (lower := objective.total()) < loss:
            return lower
    objective.restore(shared, random)
    return loss
