"""Newton steps, which finish what gradient descent cannot.

A shared value and its tokens' deviations can trade places almost for free, as can a slope and its
intercept. Descent crawls along such valleys; with the curvature they take a step or two.
"""

import torch
from torch import Tensor

from diffsynth.fitting.curvature import Curvature
from diffsynth.fitting.objective import DEVIATIONS, OWN_VALUES, Objective

ROUNDS = 3  # each estimates the scatter of tokens anew
STEPS = 5  # in a round
STEP_SHARES = (1.0, 0.4, 0.15, 0.05)
LONGEST_STEP = 0.5  # spreads: the curvature is not trusted further
SETTLED = 0.05  # a gain in log posterior that moves nothing by a third of its standard error
LEAST_SCATTER = 0.1  # of the usual one: even identical tokens are not measured better
MOST_SCATTER = 3.0


def settle(objective: Objective, curvature: Curvature) -> Tensor:
    """Move to the minimum near where the curvature was taken. Returns each step's loss a frame."""
    losses = []
    for _ in range(ROUNDS):
        _estimate_scatter(objective, curvature)
        factor = torch.linalg.cholesky(curvature.posterior())
        loss = objective.total()
        for _ in range(STEPS):
            step = _newton_step(objective, curvature, factor)
            before, loss = loss, _backtrack(objective, *step, loss)
            losses.append(loss / objective.frames)
            if before - loss < SETTLED:
                break
    return torch.tensor(losses)


def _newton_step(
    objective: Objective, curvature: Curvature, factor: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve for the shared values with the tokens' own eliminated, then for those."""
    shared, own = objective.gradient(objective.batches)
    for block in curvature.blocks():
        shared[block.shared] -= own[block.own] @ block.own_covariance @ block.own_shared
    step = torch.cholesky_solve(shared[:, None], factor)[:, 0].clamp(-LONGEST_STEP, LONGEST_STEP)
    own_step = torch.zeros_like(own)
    for block in curvature.blocks():
        left = own[block.own] - block.own_shared @ step[block.shared]
        own_step[block.own] = block.own_covariance @ left
    return step, own_step


def _backtrack(objective: Objective, step: Tensor, own_step: Tensor, loss: float) -> float:
    shared, own = objective.state()
    step, own_step = step.to(shared), own_step.to(own).view_as(own)
    for share in STEP_SHARES:
        objective.restore(shared - share * step, own - share * own_step)
        if (lower := objective.total()) < loss:
            return lower
    objective.restore(shared, own)
    return loss


def _estimate_scatter(objective: Objective, curvature: Curvature) -> None:
    """The deviations' sum of squares, over how many of them the data determine (MacKay)."""
    own, scatter = objective.own.detach().cpu().flatten(), objective.scatter.cpu()
    # One imagined token at the usual scatter keeps a corpus with few from deciding alone.
    squares, determined = torch.ones(OWN_VALUES), torch.ones(OWN_VALUES)
    for block in curvature.blocks():
        kind = block.own % OWN_VALUES
        left = block.own_covariance.diagonal().float() / scatter[kind] ** 2
        squares.index_add_(0, kind, own[block.own] ** 2)
        determined.index_add_(0, kind, 1 - left)
    estimate = (squares / determined).sqrt().clamp(LEAST_SCATTER, MOST_SCATTER)
    objective.scatter[:DEVIATIONS] = estimate[:DEVIATIONS]
