"""The first of the classical two steps: formant tracks, measured without the model."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.analysis.harmonics import SAMPLE_RATE, Harmonics
from diffsynth.analysis.lpc import find_predictors, resonances
from diffsynth.data.speech import Speech
from diffsynth.fitting.pieces import Piece, runs_of_frames
from diffsynth.fitting.settings import CorpusSettings
from diffsynth.io.audio import resample
from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.losses.harmonic import harmonic_error
from diffsynth.models.base import BANDWIDTHS_HZ, FORMANTS, NEUTRAL_HZ, TrajectoryModel
from diffsynth.tracking.free import fit_formants

FREE_BATCH_S = 60
LPC_FORMANTS = 5
CEILINGS_HZ = (4500, 5000, 5500, 6000, 6500)  # from a long vocal tract to a child's
WINDOW_S = 0.025
WIDEST_HZ = 1000  # a wider pole shapes the source, and is no formant
TRIAL_RECORDINGS = 12  # enough to choose a speaker's ceiling
CLOSED_F1 = 0.5  # of the speaker's usual F1: where an obstruent's starts


def measure(
    takes: Sequence[Speech],
    pieces: Mapping[str, Sequence[Piece]],
    settings: CorpusSettings,
    device: torch.device | str,
) -> dict[str, list[Piece]]:
    """Each recording's pieces, with the tracks that the settings ask for."""
    takes = [take for take in takes if take.name in pieces]
    frames = [torch.cat([piece.harmonics.frame for piece in pieces[take.name]]) for take in takes]
    if settings.method == "two_step" or settings.start == "lpc":
        ceiling_hz = _best_ceiling(takes, pieces)
        tracks = (_lpc(take, ceiling_hz, at) for take, at in zip(takes, frames, strict=True))
    else:
        free = zip(_free_tracks(takes, device), frames, strict=True)
        tracks = (whole[at] for whole, at in free)
    measured = {}
    for take, rows in zip(takes, tracks, strict=True):
        own = pieces[take.name]
        runs = zip(own, runs_of_frames(own), strict=True)
        measured[take.name] = [replace(piece, measured=rows[run]) for piece, run in runs]
    return measured


def steady_formants(pieces: Sequence[Piece], model: TrajectoryModel) -> Tensor:
    """Each phone's median formants in its middle half, ``(phones, 6)``; else the speaker's."""
    phones, tracks, central = [], [], []
    for piece in pieces:
        assert piece.measured is not None
        frames = piece.utterance.frames
        phones.append(piece.frame_phones)
        tracks.append(piece.measured[:, :FORMANTS].exp())
        central.append(((frames.since_s - frames.until_s).abs() < frames.duration_s / 2)[0, :, 0])
    phone, formants_hz, middle = torch.cat(phones), torch.cat(tracks), torch.cat(central)
    usual_hz = _completed(formants_hz.nanmedian(0).values)
    steady_hz = usual_hz.repeat(len(model.phones), 1)
    steady_hz[~model.is_sonorant.cpu(), 0] *= CLOSED_F1
    for index in phone[middle].unique():
        steady_hz[index] = _completed(formants_hz[middle & (phone == index)].nanmedian(0).values)
    return steady_hz


def _free_tracks(takes: Sequence[Speech], device: torch.device | str) -> Iterator[Tensor]:
    ends_s = itertools.accumulate(take.voicing.duration_s for take in takes)
    for _, batch in itertools.groupby(takes, lambda _: next(ends_s) // FREE_BATCH_S):
        sounds = [(take.samples, take.voicing) for take in batch]
        fits = fit_formants(sounds, device=device)
        yield from (torch.cat([fit.formants_hz, fit.bandwidths_hz], -1).log() for fit in fits)


def _best_ceiling(takes: Sequence[Speech], pieces: Mapping[str, Sequence[Piece]]) -> int:
    """The ceiling at which LPC's formants best explain the speaker's harmonics."""
    trial = [(take, pieces[take.name][0].harmonics) for take in takes]
    trial = trial[:: max(len(trial) // TRIAL_RECORDINGS, 1)]
    harmonics = Harmonics.concatenate([heard for _, heard in trial])

    def error(ceiling_hz: int) -> float:
        tracks = torch.cat([_lpc(take, ceiling_hz, heard.frame) for take, heard in trial])
        formants_hz, widths_hz = tracks.exp().chunk(2, -1)
        widths_hz = torch.where(widths_hz.isnan(), torch.tensor(BANDWIDTHS_HZ), widths_hz)
        return float(harmonic_error(_completed(formants_hz), widths_hz, harmonics).log1p().mean())

    return min(CEILINGS_HZ, key=error)


def _lpc(take: Speech, ceiling_hz: int, frames: Tensor) -> Tensor:
    rate = 2 * ceiling_hz
    predictors = find_predictors(
        resample(take.samples, SAMPLE_RATE, rate),
        np.round(frames.numpy() * rate / FRAME_RATE_HZ),
        order=2 * LPC_FORMANTS,
        window=round(WINDOW_S * rate),
        preemphasis=0.97,
    )
    poles = np.stack(resonances(predictors, rate))
    poles[:, poles[1] > WIDEST_HZ] = np.nan
    poles = np.take_along_axis(poles, poles[:1].argsort(), -1)
    tracks = pad(torch.from_numpy(poles).float(), (0, FORMANTS - LPC_FORMANTS), value=torch.nan)
    return torch.cat(tuple(tracks.clamp(min=1).log()), -1)


def _completed(formants_hz: Tensor) -> Tensor:
    """Put each missing formant where a uniform tube would, after the one below it."""
    columns = [formants_hz[..., 0].nan_to_num(NEUTRAL_HZ[0])]
    for index in range(1, FORMANTS):
        above = NEUTRAL_HZ[index] / NEUTRAL_HZ[index - 1] * columns[-1]
        columns.append(torch.where(formants_hz[..., index].isnan(), above, formants_hz[..., index]))
    return torch.stack(columns, -1)
