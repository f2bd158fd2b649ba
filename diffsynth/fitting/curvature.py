"""The Gauss-Newton curvature of a corpus fit, one piece at a time."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from diffsynth.fitting.objective import OWN_VALUES, Objective, TokenTracks
from diffsynth.fitting.pieces import Minibatch, Piece, runs_of_frames

PROBE = 0.002  # log ratio: well inside a formant's peak, and well above float32's rounding
NUDGE = 2.0**-20  # spreads
NUDGES_AT_ONCE = 128  # bounds the memory that a long piece takes


@dataclass(frozen=True, eq=False)
class Block:
    """The second derivatives of one piece's misfit. All in float64, on the CPU.

    Attributes:
        shared, own: The indices of the values that the piece depends on, in the flattened tables.
        own_covariance: The posterior covariance of its own values, were the shared ones known.
    """

    shared: Tensor
    own: Tensor
    shared_shared: Tensor
    own_shared: Tensor
    own_covariance: Tensor

    def precision(self) -> Tensor:
        """What it tells of the shared values once its own are eliminated (a Schur complement)."""
        return self.shared_shared - self.own_shared.T @ self.own_covariance @ self.own_shared


class Curvature:
    """The second derivatives of an objective's misfit, where it stood when this was made.

    Args:
        spool: A scratch file for the blocks, which would outgrow memory in a long corpus.

    Attributes:
        informed: Which of the shared values any piece depends on.
    """

    def __init__(self, objective: Objective, spool: IO[bytes]) -> None:
        self._objective, self._spool = objective, spool
        self._places: dict[Piece, int] = {}
        tracks = TokenTracks(copy.deepcopy(objective.model).cpu().double())
        shared, own = (part.cpu().double() for part in objective.state())
        self.informed = torch.zeros(len(shared), dtype=torch.bool)
        for batch in objective.batches:
            bend = _frame_curvature(objective, batch)
            for piece, frames in zip(batch.pieces, runs_of_frames(batch.pieces), strict=True):
                active, jacobian = _jacobian(tracks, shared, own[objective.rows[piece]], piece)
                if not objective.token_effects:
                    active = active[active < len(shared)]
                    jacobian = jacobian[..., : len(active)]
                self.informed[active[active < len(shared)]] = True
                self._places[piece] = spool.tell()
                np.save(spool, active.numpy())
                whole = jacobian.flatten(0, 1).T @ (bend[frames] @ jacobian).flatten(0, 1)
                np.save(spool, whole.numpy())

    @property
    def pieces(self) -> Collection[Piece]:
        """Those that have a block."""
        return self._places.keys()

    def block(self, piece: Piece) -> Block:
        """One piece's part, under the objective's present scatter of tokens."""
        self._spool.seek(self._places[piece])
        active, whole = (torch.from_numpy(np.load(self._spool)) for _ in range(2))
        split = int((active < len(self.informed)).sum())
        own = active[split:] - len(self.informed) + self._objective.rows[piece].start * OWN_VALUES
        prior = self._objective.scatter.cpu().double()[own % OWN_VALUES] ** -2
        covariance = torch.linalg.inv(whole[split:, split:] + prior.diag())
        return Block(active[:split], own, whole[:split, :split], whole[split:, :split], covariance)

    def blocks(self) -> Iterator[Block]:
        """Every piece's part, one at a time."""
        return map(self.block, self.pieces)

    def posterior(self) -> Tensor:
        """The shared values' precision, prior included, with the tokens' own values eliminated."""
        precision = torch.eye(len(self.informed), dtype=torch.float64)
        for block in self.blocks():
            precision[block.shared[:, None], block.shared] += block.precision()
        return precision


def _frame_curvature(objective: Objective, batch: Minibatch) -> Tensor:
    """The positive part of each frame's Hessian in its tracks, ``(frames, 12, 12)``.

    It is a difference of gradients, since the fused loss has no second derivative.
    """

    def slope(tracks: Tensor) -> Tensor:
        tracks = tracks.detach().requires_grad_()
        return torch.autograd.grad(objective.misfit(tracks, batch).sum(), tracks)[0].cpu().double()

    tracks = objective.tracks(batch)
    here = slope(tracks)
    probes = PROBE * torch.eye(tracks.shape[-1], device=tracks.device)
    bend = torch.stack([slope(tracks + probe) - here for probe in probes], -1) / PROBE
    sizes, directions = torch.linalg.eigh((bend + bend.mT) / 2)
    return (directions * sizes.clamp(min=0)[:, None]) @ directions.mT


def _jacobian(
    tracks: TokenTracks, shared: Tensor, own: Tensor, piece: Piece
) -> tuple[Tensor, Tensor]:
    """Which values a piece depends on, and its tracks' derivatives in them, ``(frames, 12, n)``.

    Differences in float64 take a quarter of the time of forward-mode differentiation.
    """
    utterance, reach_s = piece.utterance.to(torch.float64), piece.reach_s.double()
    path = {parameter: name for name, parameter in tracks.named_parameters()}
    sizes = {path[table.change]: len(table.change) for table in tracks.model.tables().values()}
    values = torch.cat([shared, own.flatten()])

    def at(values: Tensor) -> Tensor:
        *tables, rest = values.split([*sizes.values(), own.numel()])
        arguments = utterance, rest.view(1, *own.shape), reach_s
        return torch.func.functional_call(tracks, dict(zip(sizes, tables, strict=True)), arguments)

    # A piece meets few of the values, and one backward pass tells which.
    here = at(values.requires_grad_())
    active = torch.autograd.grad(here.square().sum(), values)[0].nonzero()[:, 0]
    with torch.no_grad():
        nudged = values + NUDGE * one_hot(active, len(values))
        slopes = (torch.vmap(at, chunk_size=NUDGES_AT_ONCE)(nudged) - here) / NUDGE
    return active, slopes.permute(1, 2, 0)
