"""What a corpus fit minimises, and its descent by minibatches.

The model's tables are shared by all recordings. Each token also has values of its own: how far
its formants stray from the model (random effects), and how far its start is moved. Without the
former, a spectral loss would settle on the commonest token rather than on the mean.
"""

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from diffsynth.fitting.pieces import WINDOW_SPREAD, Minibatch, Piece, minibatches
from diffsynth.fitting.source import SHAPES, common_source, without_source
from diffsynth.losses.harmonic import harmonic_error
from diffsynth.models.base import FORMANTS, TrajectoryModel
from diffsynth.models.utterance import MOVING_FORMANTS, TICK_S, Utterance
from diffsynth.optimise import Optimiser, minimise
from diffsynth.tracking.frames import NOISE_FLOOR_DB2, NOISE_READINGS

logger = logging.getLogger(__name__)

Misfit = Callable[[Tensor, Minibatch], Tensor]
"""From log formants and bandwidths, ``(frames, 12)``, to each frame's negative log-likelihood."""

DEVIATIONS = 3 * MOVING_FORMANTS
OWN_VALUES = DEVIATIONS + 1
TOKEN_SCATTER = 0.04  # log ratio: the unit of a deviation, and its prior until the data tell
BOUNDARY_SCATTER_S = 0.004  # the unit of a shift, and its prior: looser ones drift into closures

FRAME_EVIDENCE = 0.5  # of a free track's: a smooth model misses neighbouring frames alike
TRACK_NOISE = (0.03,) * FORMANTS + (0.5,) * FORMANTS  # log ratios: a tracker's usual error

BLUR = 1.2  # the bandwidth that a formant seems to gain, over its move in two WINDOW_SPREADs
LAG_S = 0.001  # a resonator rings on, so its spectrum trails a moving formant by about this

SHARED_STEP = 0.05  # in spreads
OWN_STEP = 0.1  # in the units above
FEWEST_PASSES = 6  # over a corpus so large that the steps asked for would not get through it


def spectral_misfit(tracks: Tensor, batch: Minibatch) -> Tensor:
    """The harmonic error's logarithm: the likelihood when each frame has its own noise level."""
    formants_hz, bandwidths_hz = tracks.exp().chunk(2, -1)
    error = harmonic_error(formants_hz, bandwidths_hz, batch.harmonics)
    evidence = FRAME_EVIDENCE * (batch.harmonics.count / 2 + NOISE_READINGS)
    return evidence * torch.log1p(error / NOISE_FLOOR_DB2)


def track_misfit(tracks: Tensor, batch: Minibatch) -> Tensor:
    """Least squares on a tracker's formants, turning linear for its gross errors (pseudo-Huber)."""
    assert batch.measured is not None
    miss = torch.where(batch.measured.isnan(), 0, tracks - batch.measured.nan_to_num())
    return (torch.sqrt(1 + (miss / tracks.new_tensor(TRACK_NOISE)) ** 2) - 1).sum(-1)


def with_own_values(utterance: Utterance, own: Tensor, reach_s: Tensor) -> Utterance:
    """Apply each slot's own values, ``(batch, slots, OWN_VALUES)``, within its reach."""
    shift_s = reach_s * torch.tanh(BOUNDARY_SCATTER_S * own[..., -1] / reach_s.clamp(min=TICK_S))
    return replace(
        utterance,
        boundaries_s=utterance.boundaries_s + nn.functional.pad(shift_s, (0, 1)),
        deviation=TOKEN_SCATTER * own[..., :DEVIATIONS].unflatten(-1, (3, MOVING_FORMANTS)),
    )


class TokenTracks(nn.Module):
    """Log formants, then log bandwidths, as analysis windows see them: ``(batch * frames, 12)``."""

    def __init__(self, model: TrajectoryModel) -> None:
        super().__init__()
        self.model = model

    def forward(self, utterance: Utterance, own: Tensor, reach_s: Tensor) -> Tensor:
        spread_s = WINDOW_SPREAD / utterance.f0_hz
        time_s = torch.cat([utterance.time_s - spread_s, utterance.time_s + spread_s], 1) - LAG_S
        utterance = with_own_values(replace(utterance, time_s=time_s), own, reach_s)
        formants_hz, widths_hz = (
            track.unflatten(1, (2, -1)) for track in self.model.bounded_tracks(utterance)
        )
        blur_hz = BLUR * (formants_hz[:, 1] - formants_hz[:, 0])
        seen = formants_hz.mean(1), torch.sqrt(widths_hz.mean(1) ** 2 + blur_hz**2)
        return torch.cat(seen, -1).log().flatten(0, 1)


class Objective:
    """The negative log posterior of a model and of its tokens' own values, over some pieces.

    Attributes:
        own: A row for every slot of every piece. Row 0 is for padding.
        scatter: The prior standard deviation of each column of ``own``.
        misfit: What the tracks are compared with.
        token_effects: Whether ``own`` takes part.
    """

    def __init__(self, model: TrajectoryModel, pieces: Sequence[Piece]) -> None:
        self.model = model
        self.device = model.is_vowel.device
        stops = list(itertools.accumulate((len(piece.reach_s) for piece in pieces), initial=1))
        self.rows = {piece: slice(*stops[i : i + 2]) for i, piece in enumerate(pieces)}
        self.own = torch.zeros(stops[-1], OWN_VALUES, device=self.device, requires_grad=True)
        self.scatter = torch.ones(OWN_VALUES, device=self.device)
        self.source_db = torch.zeros(SHAPES, device=self.device)
        self.shared: list[Tensor] = [table.change for table in model.tables().values()]
        self.misfit: Misfit = track_misfit
        self.token_effects = False
        self.batches: list[Minibatch] = []

    def use(self, pieces: Sequence[Piece]) -> None:
        """Choose the pieces that count from now on."""
        self.batches = self.minibatches(pieces)
        self.frames = sum(len(batch.frames) for batch in self.batches)

    def minibatches(self, pieces: Sequence[Piece]) -> list[Minibatch]:
        """These pieces on the device, with the speaker's source taken out."""
        batches = minibatches(pieces, self.rows, self.device)
        return [replace(b, harmonics=without_source(b.harmonics, self.source_db)) for b in batches]

    @torch.no_grad()
    def fit_source(self) -> None:
        """Put what the model leaves unexplained in all frames alike down to the source."""
        fits = ((self.tracks(batch), batch.harmonics) for batch in self.batches)
        more_db = common_source(fits).to(self.device)
        self.source_db += more_db
        for index, batch in enumerate(self.batches):
            self.batches[index] = replace(batch, harmonics=without_source(batch.harmonics, more_db))

    def tracks(self, batch: Minibatch) -> Tensor:
        """Log formants and bandwidths at a minibatch's real frames, ``(frames, 12)``."""
        own = self.own[batch.rows] * self.token_effects
        return TokenTracks(self.model)(batch.utterance, own, batch.reach_s)[batch.frames]

    def loss(self, batch: Minibatch) -> Tensor:
        """One minibatch's part of the whole."""
        own = (self.own[batch.rows] / self.scatter).square().sum()
        shared = torch.cat(self.shared).square().sum() * len(batch.frames) / self.frames
        return self.misfit(self.tracks(batch), batch).sum() + (own + shared) / 2

    @torch.no_grad()
    def total(self) -> float:
        """The whole."""
        return float(sum(self.loss(batch).cpu().double() for batch in self.batches))

    def gradient(self, batches: Sequence[Minibatch]) -> tuple[Tensor, Tensor]:
        """Of some minibatches' loss, in the shared values and the tokens' own: flat, on the CPU."""
        values = [*self.shared, self.own]
        total = torch.zeros(sum(value.numel() for value in values), dtype=torch.float64)
        for batch in batches:
            parts = torch.autograd.grad(self.loss(batch), values, materialize_grads=True)
            total += torch.cat([part.flatten() for part in parts]).cpu()
        return total[: -self.own.numel()], total[-self.own.numel() :]

    def state(self) -> tuple[Tensor, Tensor]:
        """Copies of the shared values, end to end, and of the tokens' own."""
        return torch.cat(self.shared).detach(), self.own.detach().clone()

    @torch.no_grad()
    def restore(self, shared: Tensor, own: Tensor) -> None:
        """Take on a `state`."""
        for value, part in zip(self.shared, self.unflatten(shared), strict=True):
            value.copy_(part)
        self.own.copy_(own)

    def unflatten(self, shared: Tensor) -> tuple[Tensor, ...]:
        """Shared values, table by table."""
        return shared.split([len(value) for value in self.shared], -1)

    def descend(self, steps: int, optimiser: Optimiser, *, shared: bool = True) -> Tensor:
        """Gradient descent, a minibatch a step. Returns the loss a frame at each step."""
        turns = itertools.cycle(self.batches)

        def next_loss() -> Tensor:
            batch = next(turns)
            return self.loss(batch) / len(batch.frames)

        before, state = self.total(), self.state()
        free = self.shared if shared else []
        losses = minimise(
            next_loss,
            [*free, self.own],
            steps=max(steps, FEWEST_PASSES * len(self.batches)),
            step_size=[SHARED_STEP] * len(free) + [OWN_STEP],
            optimiser=optimiser,
            keep_best=False,
        )
        after = self.total()
        if not after <= before:
            self.restore(*state)
        if not after <= 1.2 * before:
            logger.warning(
                "the fit diverged, so its best earlier state is kept; lower optimiser.learning_rate"
            )
        return losses.cpu()
