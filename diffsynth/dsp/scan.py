"""A linear recursion in a logarithmic number of tensor operations."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

Scan = Callable[[Tensor, Tensor], Tensor]


def linear_scan(matrix: Tensor, drive: Tensor) -> Tensor:
    """Solve ``state[t] = matrix[t] @ state[t - 1] + drive[t]``, starting from rest.

    Neighbouring steps are merged, the half as long problem is solved, and the steps between are
    filled in (Blelloch, "Prefix sums and their applications").

    Args:
        matrix: ``(order, order, ..., steps)``.
        drive: ``(order, ..., steps)``.

    Returns:
        The states, shaped like ``drive``.
    """
    return _Scan.apply(matrix, drive)


class _Scan(torch.autograd.Function):
    """The adjoint is the same scan, backward in time and with the matrices transposed."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, drive: Tensor) -> Tensor:
        states = plain_scan(matrix, drive)
        ctx.save_for_backward(matrix, states)
        return states

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        matrix, states = ctx.saved_tensors
        adjoint = plain_scan(delay(matrix.transpose(0, 1).flip(-1)), grad.flip(-1)).flip(-1)
        return adjoint[:, None] * delay(states), adjoint


def plain_scan(matrix: Tensor, drive: Tensor) -> Tensor:
    """`linear_scan` with its gradient left to autograd."""
    steps = drive.shape[-1]
    if steps <= 1:
        return drive.clone()
    if steps % 2:
        matrix, drive = pad(matrix, (0, 1)), pad(drive, (0, 1))
    even_matrix, odd_matrix = matrix.unflatten(-1, (-1, 2)).unbind(-1)
    even_drive, odd_drive = drive.unflatten(-1, (-1, 2)).unbind(-1)
    odd = plain_scan(
        times(odd_matrix[:, :, None], even_matrix), times(odd_matrix, even_drive) + odd_drive
    )
    even = times(even_matrix, delay(odd)) + even_drive
    return torch.stack([even, odd], dim=-1).flatten(-2)[..., :steps]


def delay(x: Tensor, steps: int = 1) -> Tensor:
    """``x`` later by some steps along its last axis, with zeros before it."""
    return pad(x, (steps, 0))[..., : x.shape[-1]]


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """The product over the leading axes, spelt out: ``matmul`` is slow on tiny matrices."""
    first, *others = zip(matrix.unbind(1), vector.unbind(0), strict=True)
    product = first[0] * first[1]
    for column, element in others:
        product = torch.addcmul(product, column, element)
    return product
