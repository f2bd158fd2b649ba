"""The penalty that every robust fit uses."""

import torch
from torch import Tensor


def pseudo_huber(residual: Tensor, knee: Tensor | float = 1.0) -> Tensor:
    """Half the square of a small residual, and ``knee`` times the size of a large one.

    ``knee² (sqrt(1 + (residual / knee)²) - 1)``, as ``scipy.special.pseudo_huber`` (Charbonnier
    et al., "Deterministic edge-preserving regularization in computed imaging").

    Args:
        residual: Of any shape.
        knee: Positive, in the residual's unit; it broadcasts.

    Examples:
        >>> pseudo_huber(torch.tensor([0.0, 4.0]), knee=3.0)
        tensor([0.0000, 6.0000])
    """
    return knee**2 * (torch.sqrt(1 + (residual / knee) ** 2) - 1)
