"""When a fast path, with its written-out adjoint, gives way to its twin in plain PyTorch."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


def is_transformed() -> bool:
    """Whether ``torch.compile`` or ``torch.func`` is at work, and must see each operation."""
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def twin_gradients(
    twin: Callable[..., Tensor], inputs: Sequence[Tensor], grad: Tensor
) -> tuple[Tensor, ...]:
    """What a ``backward`` returns under ``create_graph``: gradients that have gradients."""
    return torch.func.vjp(twin, *inputs)[1](grad)
