"""The order in which a speaker's formants are fitted."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from diffsynth.fitting.curvature import Curvature
from diffsynth.fitting.estimates import Estimate, estimate
from diffsynth.fitting.measured import steady_formants
from diffsynth.fitting.newton import settle
from diffsynth.fitting.objective import (
    Objective,
    spectral_misfit,
    track_misfit,
    with_own_values,
)
from diffsynth.fitting.pieces import Piece
from diffsynth.fitting.settings import CorpusSettings
from diffsynth.models.base import TrajectoryModel
from diffsynth.models.build import constrain
from diffsynth.models.utterance import MIDDLE, Utterance
from diffsynth.optimise import Optimiser

ROUNDS = 3  # of fitting the source and the formants in turn


class FormantStages:
    """Fits a model's tables in place: first to some pieces, and then, warm, to more.

    Args:
        pieces: All that will be used, with their measured tracks.
        first: Those that the model starts from.
    """

    def __init__(
        self,
        model: TrajectoryModel,
        pieces: Sequence[Piece],
        first: Sequence[Piece],
        settings: CorpusSettings,
        optimiser: Optimiser,
    ) -> None:
        self.model, self.settings, self.optimiser = model, settings, optimiser
        self.losses: list[Tensor] = []
        model.start_from(steady_formants(first, model).to(model.is_vowel.device))
        constrain(model)
        _freeze_unheard_pairs(model, pieces)
        self.objective = Objective(model, pieces)
        # Tokens follow their tracks from the start: a spectrum pulls on a formant only from nearby.
        self.objective.token_effects = settings.method == "one_step"
        self._use(first)
        self.objective.descend(settings.corpus_steps, optimiser)

    def fit(self, pieces: Sequence[Piece], *, origin: str | None = None) -> list[Estimate]:
        """Fit to these pieces. With an origin, mark the values with it and return them."""
        objective, steps = self.objective, self.settings.corpus_steps
        self._use(pieces)
        if self.settings.method == "one_step":
            objective.misfit = spectral_misfit
        for _ in range(1 if self.losses else ROUNDS):
            if objective.token_effects:
                objective.fit_source()
            self.losses.append(objective.descend(steps // 2, self.optimiser))
        with tempfile.TemporaryFile() as spool:
            curvature = Curvature(objective, spool)
            self.losses.append(settle(objective, curvature))
            if origin is None:
                return []
            estimates = estimate(objective, curvature)
        informed = objective.unflatten(curvature.informed.to(objective.device))
        for table, groups in zip(self.model.tables().values(), informed, strict=True):
            table.mark(origin, torch.nn.functional.pad(groups, (1, 0))[table.group])
        return estimates

    @torch.no_grad()
    def as_spoken(self, whole: Utterance, pieces: Sequence[Piece]) -> Utterance:
        """A whole recording with the boundaries and deviations fitted to its pieces."""
        own = torch.zeros(1, whole.phones.shape[1], self.objective.own.shape[1])
        reach_s = torch.zeros(whole.phones.shape)
        for piece in pieces:
            core = slice(piece.core.start - piece.slots.start, piece.core.stop - piece.slots.start)
            own[0, piece.core] = self.objective.own[self.objective.rows[piece]][core].cpu()
            reach_s[0, piece.core] = piece.reach_s[core]
        return with_own_values(whole, own, reach_s)

    def with_first_vowel(self, whole: Utterance, piece: Piece) -> Utterance:
        """A recording whose first vowel, which lies in this piece, has its own formants."""
        vowel = self.model.is_vowel.cpu()[piece.utterance.phones[0]]
        slot = int(vowel.int().argmax())
        heard = piece.only(piece.utterance.frames.slot[0] == slot)
        if not vowel.any() or not len(heard.harmonics):
            return whole
        alone = Objective(self.model, [heard])
        alone.misfit = spectral_misfit if self.settings.method == "one_step" else track_misfit
        alone.token_effects, alone.source_db = True, self.objective.source_db
        alone.use([heard])
        alone.descend(self.settings.corpus_steps // 2, self.optimiser, shared=False)
        own = alone.own[None, alone.rows[heard]].detach().cpu()
        found = with_own_values(heard.utterance, own, heard.reach_s).deviation
        deviation = torch.zeros_like(whole.deviation)
        deviation[0, piece.slots.start + slot, MIDDLE] = found[0, slot, MIDDLE]
        return replace(whole, deviation=deviation)

    def _use(self, pieces: Sequence[Piece]) -> None:
        self.objective.use(pieces)
        for batch in self.objective.batches:
            self.model.admit(batch.utterance)


def _freeze_unheard_pairs(model: TrajectoryModel, pieces: Sequence[Piece]) -> None:
    """Most pairs of phones never occur, and the curvature grows with the square of what is free."""
    heard = torch.zeros(len(model.phones), len(model.phones), dtype=torch.bool)
    for piece in pieces:
        phones = piece.utterance.phones[0]
        heard[phones[:-1], phones[1:]] = heard[phones[1:], phones[:-1]] = True
    for table in model.tables().values():
        if table.is_by_pair:
            table.freeze(~heard.view(heard.shape + (1,) * (len(table.axes) - 2)).to(table.known))
