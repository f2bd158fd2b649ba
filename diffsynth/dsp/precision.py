"""Keeping float32's digits when the caller has asked PyTorch for fewer."""

from typing import Any

import torch
from torch import Tensor


def full_precision(device: torch.device) -> torch.autocast:
    """Switch autocast off: a resonator needs more digits than half precision has."""
    return torch.autocast("cpu" if device.type == "meta" else device.type, enabled=False)


def precise_matmul(x: Tensor, matrix: Tensor) -> Tensor:
    """``x @ matrix`` for a constant matrix, right to five digits under autocast or TF32.

    That holds for the gradient too, even if ``backward`` is called inside autocast.
    """
    if x.dtype != torch.float32 or torch.compiler.is_compiling():
        return x @ matrix
    return _SplitProduct.apply(x, matrix)


class _SplitProduct(torch.autograd.Function):
    """Each factor is a part with 8 bits, which TF32 holds exactly, plus a small remainder."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, matrix: Tensor) -> Tensor:
        coarse_x, coarse_matrix = x.bfloat16().float(), matrix.bfloat16().float()
        fine_matrix = matrix - coarse_matrix
        with full_precision(x.device):
            if (
                len(matrix) < matrix.shape[1]
            ):  # then joining factors is quicker than adding products
                parts = torch.cat([x - coarse_x, coarse_x, coarse_x], dim=-1)
                return parts @ torch.cat([matrix, fine_matrix, coarse_matrix])
            return (x - coarse_x) @ matrix + coarse_x @ fine_matrix + coarse_x @ coarse_matrix

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(inputs[1])
        ctx.save_for_forward(inputs[1])

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return precise_matmul(grad, ctx.saved_tensors[0].T), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: Tensor | None) -> Tensor:
        return precise_matmul(tangent, ctx.saved_tensors[0])
