"""Free formant tracks: smooth, and fitted to the harmonics without labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.analysis.harmonics import SAMPLE_RATE, Harmonics, band_top_hz, measure_harmonics
from diffsynth.analysis.voicing import Voicing
from diffsynth.dsp.interpolation import between_frames
from diffsynth.klatt.controls import CONTROLS, FRAME_RATE_HZ
from diffsynth.models.base import FORMANTS
from diffsynth.optimise import Adam, Optimiser, minimise
from diffsynth.tracking.frames import READING_FRAMES, Frames
from diffsynth.tracking.priors import BANDWIDTHS_HZ, SHAPES_HZ, UPPER_HZ
from diffsynth.tracking.settings import FreeSettings, PriorSettings
from diffsynth.tracking.starts import RIVAL, STRIDE, Starts, find_starts

PIECE_FRAMES = 20 * FRAME_RATE_HZ
MARGIN_FRAMES = FRAME_RATE_HZ
"""A long recording is fitted in pieces, each with this much context on both sides."""
BATCH_FRAMES = 8000
"""Voiced frames fitted at once. More would only fall out of the cache."""

MOVES = (0.07, 0.04, 0.02, 0.02, 0.02, 0.02)
BANDWIDTH_MOVE = 0.1
"""The usual change in 10 ms, as log ratios."""
SHAPE_WEIGHT = 0.15
"""Once a start has won, its shape need only hold the formants that the harmonics cannot."""
STEP_SIZES = (0.015, 0.08)
"""In log frequency and log bandwidth."""

MARGIN_SCALE = 12.0
"""Another start's odds fall by a factor e for this much margin. It is far more than 1 because
frames in a row repeat each other's evidence."""


@dataclass(frozen=True, eq=False)
class FormantFit:
    """The tracks of one recording, on the control grid. Gaps in voicing are interpolated.

    Attributes:
        formants_hz, bandwidths_hz: ``(frames, FORMANTS)``.
        confidence: From 0 to 1, ``(frames,)``: how clearly no other F1 to F3 fit as well. It is 0
            where nothing was measured.
        visible: How many formants lie in the band that was fitted, ``(frames,)``.
        losses: The cost of a voiced frame at each step.
    """

    formants_hz: Tensor
    bandwidths_hz: Tensor
    confidence: Tensor
    visible: Tensor
    losses: Tensor


def fit_formants(
    recordings: Sequence[tuple[np.ndarray, Voicing]],
    *,
    model: FreeSettings = FreeSettings(),
    prior: PriorSettings = PriorSettings(),
    optimiser: Optimiser = Adam,
    device: torch.device | str = "cpu",
    held_out: Sequence[np.ndarray] | None = None,
) -> list[FormantFit]:
    """Fit recordings of any length. No result depends on the others.

    Args:
        recordings: Samples at 16 kHz, each with its voicing.
        held_out: For each recording, a mask of frames that the fit must not see.
    """
    masks = [voicing.voiced for _, voicing in recordings]
    if held_out is not None:
        masks = [mask & ~hidden for mask, hidden in zip(masks, held_out, strict=True)]
    tables: list[list[Tensor]] = [[] for _ in recordings]
    losses = torch.zeros(len(recordings), model.steps + 1)
    for batch in _batches(recordings, masks):
        owners, kept, parts = zip(*batch, strict=True)
        fitted, curves = _fit_parts(parts, model, prior, optimiser, torch.device(device))
        for owner, rows, table, curve in zip(owners, kept, fitted, curves, strict=True):
            tables[owner].append(table[rows])
            losses[owner] += curve * rows.float().mean()
    return list(map(_result, (samples for samples, _ in recordings), masks, tables, losses))


def visible_formants(samples: np.ndarray, formants_hz: Tensor) -> Tensor:
    """How many of each frame's formants the band of a 16 kHz recording can show."""
    return (formants_hz < band_top_hz(samples)).sum(-1)


def _batches(
    recordings: Sequence[tuple[np.ndarray, Voicing]], masks: Sequence[np.ndarray]
) -> Iterator[list[tuple[int, Tensor, Harmonics]]]:
    """Pieces in groups: each is its recording's index, the frames to keep, and its harmonics."""
    hop, batch, count = SAMPLE_RATE // FRAME_RATE_HZ, [], 0
    for index, ((samples, voicing), mask) in enumerate(zip(recordings, masks, strict=True)):
        for start in range(0, len(mask), PIECE_FRAMES):
            if not mask[start : start + PIECE_FRAMES].any():
                continue
            span = slice(max(0, start - MARGIN_FRAMES), start + PIECE_FRAMES + MARGIN_FRAMES)
            sound = samples[span.start * hop : span.stop * hop]
            part = measure_harmonics(sound, voicing.f0_hz[span], mask[span])
            batch.append((index, (part.frame + span.start - start) // PIECE_FRAMES == 0, part))
            if (count := count + len(part)) >= BATCH_FRAMES:
                yield batch
                batch, count = [], 0
    if batch:
        yield batch


def _fit_parts(
    parts: Sequence[Harmonics],
    model: FreeSettings,
    prior: PriorSettings,
    optimiser: Optimiser,
    device: torch.device,
) -> tuple[tuple[Tensor, ...], Tensor]:
    """For each part: a table of log formants, log bandwidths and confidence; and its losses."""
    frames = Frames(parts, prior, device)
    sparse = [part[(len(part) - 1) % STRIDE // 2 :: STRIDE] for part in parts]
    found = find_starts(Frames(sparse, prior, device), optimiser)
    place = _places(sparse, parts)
    start = Starts(*(_interpolate(track, place) for track in vars(found).values()))
    formants, bandwidths = start.formants.requires_grad_(), start.bandwidths.requires_grad_()
    move = formants.new_tensor(MOVES)

    def cost() -> Tensor:
        each = frames.data_cost(formants, bandwidths) + frames.bandwidth_cost(bandwidths)
        each = each + SHAPE_WEIGHT * frames.shape_cost(formants - start.expected)
        changes = [formants.diff(dim=0) / move, bandwidths.diff(dim=0) / BANDWIDTH_MOVE]
        each = each / READING_FRAMES + pad(frames.move_cost(torch.cat(changes, 1)), (0, 1))
        return each.new_zeros(len(parts)).index_add(0, frames.owner, each)

    losses = minimise(
        cost,
        [formants, bandwidths],
        steps=model.steps,
        step_size=STEP_SIZES,
        optimiser=optimiser,
        owner=frames.owner,
    )
    formants, order = formants.detach().sort(-1)
    bandwidths = bandwidths.detach().gather(-1, order)
    confidence = _confidence(frames, formants, bandwidths, start.margin)
    table = torch.cat([formants, bandwidths, confidence], 1)
    return table.cpu().split(frames.sizes), losses.cpu().T


def _confidence(frames: Frames, formants: Tensor, bandwidths: Tensor, margin: Tensor) -> Tensor:
    """The answer's share of the odds against its rivals, ``(frames, 1)``.

    The rivals are the best other start, and the answer with F1, F2 or F3 moved either way.
    """
    shifts = RIVAL * torch.eye(FORMANTS, device=formants.device)[:3, None]
    trials = formants + torch.cat([torch.zeros_like(shifts[:1]), shifts, -shifts])
    costs = frames.data_cost(trials, bandwidths)
    odds = torch.exp(costs[0] - costs).sum(0)[:, None] + torch.exp(-margin / MARGIN_SCALE)
    return (1 / odds).nan_to_num(0)  # a descent that ran away has no odds


def _places(sparse: Sequence[Harmonics], parts: Sequence[Harmonics]) -> Tensor:
    """Where each frame of the parts lies among their sparse frames, end to end."""
    firsts = np.cumsum([0, *map(len, sparse)])[:-1]
    places = [
        first + np.interp(part.frame, few.frame, np.arange(len(few)))
        for first, few, part in zip(firsts, sparse, parts, strict=True)
    ]
    return torch.from_numpy(np.concatenate(places))


def _interpolate(table: Tensor, place: Tensor) -> Tensor:
    """The rows of a table at fractional places."""
    return between_frames(table[None], place.long().to(table.device), place.frac().to(table))[0]


def _result(
    samples: np.ndarray, mask: np.ndarray, tables: list[Tensor], losses: Tensor
) -> FormantFit:
    known = np.flatnonzero(mask)
    if len(known):
        place = np.interp(np.arange(len(mask)), known, np.arange(len(known)))
        table = _interpolate(torch.cat(tables), torch.from_numpy(place))
    else:
        neutral = torch.tensor([*SHAPES_HZ["ə"], *UPPER_HZ, *BANDWIDTHS_HZ, 1.0])
        table = neutral.log().expand(len(mask), -1)
    formants_hz = _within_range(table[:, :FORMANTS].exp(), "formants_hz")
    bandwidths_hz = _within_range(table[:, FORMANTS:-1].exp(), "bandwidths_hz")
    confidence = table[:, -1] * torch.from_numpy(mask)
    visible = visible_formants(samples, formants_hz) * (len(known) > 0)
    return FormantFit(formants_hz, bandwidths_hz, confidence, visible, losses / max(len(known), 1))


def _within_range(track: Tensor, control: str) -> Tensor:
    return track.clamp(CONTROLS[control].low, CONTROLS[control].high)
