"""The second stage of a free fit: sources, noise and levels, through the waveform."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor, nn

from diffsynth.analysis.voicing import Voicing
from diffsynth.klatt import Controls, Klatt
from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.losses.spectrogram import row_losses
from diffsynth.optimise import Optimiser, minimise
from diffsynth.resynthesis.controls import Offsets, first_guess
from diffsynth.resynthesis.pieces import Pieces, Whole
from diffsynth.tracking.free import FormantFit
from diffsynth.validation import checked

PIECES_AT_ONCE = {"cpu": 32, "cuda": 512, "mps": 128}
"""What a CPU's cache holds, and enough to keep a GPU busy."""

STEP_SIZE = 0.45
"""In the units of `FREEDOMS`."""


@dataclass(frozen=True, eq=False)
class Refined:
    """Every control of one recording.

    Attributes:
        controls: A batch of one, on the CPU.
        losses: For each frame on average, before each step and after the last.
    """

    controls: Controls
    losses: Tensor


@checked
@dataclass(frozen=True)
class RefineSettings:
    """Fitting the sources, noise and levels; ``conf/refine`` describes each."""

    steps: Annotated[int, Field(ge=0, le=100_000)] = 40
    smoothness: NonNegativeFloat = 1.0


def refine(
    recordings: Sequence[tuple[np.ndarray, Voicing]],
    formants: Sequence[FormantFit],
    *,
    klatt: Klatt,
    loss: nn.Module,
    settings: RefineSettings,
    optimiser: Optimiser,
    device: torch.device | str = "cpu",
    held_out: Sequence[np.ndarray] | None = None,
    advance: Callable[[float], None] = lambda seconds: None,
) -> list[Refined]:
    """Fit the controls with which ``klatt`` sounds like each recording.

    F0 stays as it was measured, and so do F1 to F4 and B1 to B3 wherever there is a voice.

    Args:
        recordings: Samples at 16 kHz, of any length, and their voicing.
        held_out: For each recording, a mask of the frames that the fit must not see.
        advance: Told the seconds of audio done, as pieces finish.
    """
    wholes = []
    for number, ((samples, voicing), fit) in enumerate(zip(recordings, formants, strict=True)):
        f0_hz, voiced = torch.tensor(voicing.f0_hz), torch.tensor(voicing.voiced)
        tracks = Controls(f0_hz, fit.formants_hz[None].float(), fit.bandwidths_hz).clamp()
        seen = torch.ones_like(voiced) if held_out is None else ~torch.tensor(held_out[number])
        wholes.append(Whole(samples, tracks, voiced, seen, klatt))

    queue = [(whole, index) for whole in wholes for index in range(whole.pieces)]
    totals = {whole: torch.zeros(settings.steps + 1) for whole in wholes}
    size = PIECES_AT_ONCE[torch.device(device).type]
    for start in range(0, len(queue), size):
        batch = queue[start : start + size]
        pieces = Pieces.join([whole.piece(index) for whole, index in batch], device)
        controls, losses = fit_pieces(pieces, klatt, loss, settings, optimiser)
        controls, losses = controls.to("cpu"), losses.cpu()
        for row, (whole, index) in enumerate(batch):
            whole.keep(index, controls, row)
            totals[whole] += losses[:, row]
            advance(whole.frames / whole.pieces / FRAME_RATE_HZ)
    return [Refined(whole.fitted(), totals[whole] / whole.frames) for whole in wholes]


def fit_pieces(
    pieces: Pieces,
    klatt: Klatt,
    loss: nn.Module,
    settings: RefineSettings,
    optimiser: Optimiser,
) -> tuple[Controls, Tensor]:
    """The pieces' controls, and their losses, ``(steps + 1, pieces)``, all on their device."""
    distance = row_losses(loss, pieces.audio, pieces.voiced, pieces.seen)
    carriers = klatt.carriers(pieces.tracks, pieces.phase, pieces.first_frame)
    offsets = Offsets(first_guess(pieces, klatt.source), pieces)

    def objective() -> Tensor:
        audio = klatt.render(offsets.controls(), carriers)
        return distance(audio) + settings.smoothness * offsets.penalty()

    losses = minimise(
        objective, [offsets.values], steps=settings.steps, step_size=STEP_SIZE, optimiser=optimiser
    )
    with torch.no_grad():
        return offsets.controls(), losses
