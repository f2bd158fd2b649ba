"""A linear recursion in a logarithmic number of tensor operations."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.dsp.twins import is_transformed, twin_gradients

Scan = Callable[[Tensor, Tensor], Tensor]
_Update = tuple[Tensor, tuple[Tensor, ...], Tensor]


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
    return (plain_scan if is_transformed() else _Scan.apply)(matrix, drive)


class _Scan(torch.autograd.Function):
    """The adjoint is the same sweeps, in reverse and with the matrices transposed."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, drive: Tensor) -> Tensor:
        ctx.sweeps = Sweeps(matrix[:, :, None])
        states = ctx.sweeps.solve(drive, 0)
        ctx.save_for_backward(matrix, drive, states)
        return states

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, ...]:
        matrix, drive, states = ctx.saved_tensors
        if torch.is_grad_enabled():
            return twin_gradients(plain_scan, (matrix, drive), grad)
        adjoint = ctx.sweeps.solve_transposed(grad, 0)
        return adjoint[:, None] * delay(states), adjoint


class Sweeps:
    """The steps of several scans, prepared together and then run in place, with no gradient.

    Args:
        matrices: ``(order, order, scans, ..., steps)``.
    """

    def __init__(self, matrices: Tensor) -> None:
        self._state = matrices.new_empty(len(matrices), *matrices.shape[3:])
        up, down, states = [], [], self._state
        while (pairs := matrices.shape[-1] // 2) > 0:
            odd, later = matrices[..., 1::2], matrices[..., 2::2]
            ends = states[..., 1::2]
            up.append((ends, odd, states[..., : 2 * pairs : 2]))
            if later.shape[-1]:
                down.append((states[..., 2::2], later, ends[..., : later.shape[-1]]))
            matrices, states = times(odd[:, :, None], matrices[..., : 2 * pairs : 2]), ends
        self._steps = up + down[::-1]

    def solve(self, drive: Tensor, scan: int) -> Tensor:
        """`linear_scan` for one of the scans."""
        return self._run(self._forward, drive, scan)

    def solve_transposed(self, drive: Tensor, scan: int) -> Tensor:
        """Solve ``state[t] = matrix[t + 1].T @ state[t + 1] + drive[t]``."""
        return self._run(self._backward, drive, scan)

    @cached_property
    def _forward(self) -> list[_Update]:
        return [update for step in self._steps for update in _updates(*step)]

    @cached_property
    def _backward(self) -> list[_Update]:
        steps = [(source, m.transpose(0, 1), target) for target, m, source in self._steps[::-1]]
        return [update for step in steps for update in _updates(*step)]

    def _run(self, updates: list[_Update], drive: Tensor, scan: int) -> Tensor:
        self._state.copy_(drive)
        for target, columns, element in updates:
            target.addcmul_(columns[scan], element)
        return self._state.clone()


def _updates(target: Tensor, matrices: Tensor, source: Tensor) -> list[_Update]:
    """``target += matrix @ source``, a column at a time. Views cost as much as small operations."""
    pairs = zip(matrices.unbind(1), source.unbind(), strict=True)
    return [(target, columns.unbind(1), element) for columns, element in pairs]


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


def advance(x: Tensor) -> Tensor:
    """``x`` a step earlier along its last axis, with a zero after it."""
    return pad(x, (-1, 1))


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """The product over the leading axes, spelt out: ``matmul`` is slow on tiny matrices."""
    first, *others = zip(matrix.unbind(1), vector.unbind(0), strict=True)
    product = first[0] * first[1]
    for column, element in others:
        product = torch.addcmul(product, column, element)
    return product
