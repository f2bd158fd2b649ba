"""Free tracks, a batch of recordings at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import soundfile
import torch

from diffsynth.analysis.band import frame_levels
from diffsynth.fitting import heldout
from diffsynth.io.inputs import Input
from diffsynth.io.tracks import Tracks
from diffsynth.klatt.circuit import NORMAL_DB, RATE_HZ
from diffsynth.klatt.controls import FRAME_RATE_HZ, Controls
from diffsynth.phones import Phone
from diffsynth.resynthesis.refine import refine
from diffsynth.runs.fit.finishing import Job, rounded
from diffsynth.runs.fit.options import FitOptions
from diffsynth.runs.fit.results import Part
from diffsynth.runs.fit.sounds import Sound, load_sound, optional_segments
from diffsynth.runs.skips import Skips
from diffsynth.tracking.free import FormantFit, fit_formants
from diffsynth.tracking.settings import FreeSettings

BATCH_S = 60.0
"""Enough audio to hide the cost of a step's Python, and little to lose if the run is cut short."""

LEVEL_WINDOW_S = 0.04  # more than two periods of the lowest voice


def duration_of(item: Input) -> float:
    """From the header alone. An unreadable file counts for nothing; the fit says what is wrong."""
    with suppress(OSError, soundfile.SoundFileError), item.audio.open("rb") as stream:
        return soundfile.info(stream).duration
    return 0.0


def batches(inputs: Sequence[Input], durations_s: Mapping[Input, float]) -> Iterator[list[Input]]:
    """Recordings of like length together, so that little is padded."""
    batch: list[Input] = []
    total_s = 0.0
    for item in sorted(inputs, key=lambda item: (durations_s[item], item.name)):
        if batch and total_s + durations_s[item] > BATCH_S:
            yield batch
            batch, total_s = [], 0.0
        batch.append(item)
        total_s += durations_s[item]
    if batch:
        yield batch


def fit_batch(
    job: Job, inputs: Sequence[Input], phones: Mapping[str, Phone], advance: Callable[[float], None]
) -> Part:
    """Fit each recording. Those held out are then fitted again with frames hidden, for a score.

    Args:
        advance: Is told the further seconds of audio that the slow second stage has done.
    """
    part, skips, options = Part(), Skips(), job.options
    sounds = []
    for item in inputs:
        with skips.skipping():
            sounds.append(load_sound(item, options))
    if sounds:
        fitted, part.losses = _fit(sounds, options, advance=advance)
        spoken = job.render([tracks.controls for tracks in fitted])
        for sound, tracks, rendered in zip(sounds, fitted, spoken, strict=True):
            with skips.skipping():
                segments = optional_segments(sound, phones, options.tier)
                job.keep(part, sound, tracks, rendered, segments, phones)
                part.parameters += 2 * tracks.controls.formants_hz[0, tracks.voiced].numel()
    if unseen := [sound for sound in sounds if sound.item.name in job.held_out]:
        hidden = [heldout.hidden_frames(len(sound.voicing.voiced)) for sound in unseen]
        for sound, tracks in zip(unseen, _fit(unseen, options, hidden)[0], strict=True):
            part.score(sound.item.name, job.errors(sound, tracks.controls, whole=False))
    part.skip(skips.skipped)
    return part


def _fit(
    sounds: Sequence[Sound],
    options: FitOptions,
    hidden: Sequence[np.ndarray] | None = None,
    advance: Callable[[float], None] = lambda seconds: None,
) -> tuple[list[Tracks], dict[str, list[float]]]:
    assert isinstance(options.model, FreeSettings)
    recordings = [(sound.samples, sound.voicing) for sound in sounds]
    formants = fit_formants(
        recordings,
        model=options.model,
        prior=options.prior,
        optimiser=options.optimiser,
        device=options.device,
        held_out=hidden,
    )
    losses = {"the formants": _mean_curve([own.losses for own in formants])}
    if options.preset == "formants":
        controls = list(map(_plain_voice, sounds, formants))
    else:
        refined = refine(
            recordings,
            formants,
            klatt=options.klatt(),
            loss=options.loss,
            settings=options.refine,
            optimiser=options.optimiser,
            device=options.device,
            held_out=hidden,
            advance=advance,
        )
        losses["sources, noise and levels"] = _mean_curve([own.losses for own in refined])
        controls = [own.controls for own in refined]
    tracks = [
        Tracks(
            rounded(own),
            sound.voicing.voiced,
            {
                "confidence": np.asarray(fit.confidence).round(3),
                "visible_formants": np.asarray(fit.visible),
            },
        )
        for sound, fit, own in zip(sounds, formants, controls, strict=True)
    ]
    return tracks, losses


def _plain_voice(sound: Sound, fit: FormantFit) -> Controls:
    """The formants, with a voice that follows the recording's loudness."""
    f0_hz = torch.from_numpy(sound.voicing.f0_hz)
    centres = np.arange(len(f0_hz)) * (RATE_HZ // FRAME_RATE_HZ)
    centred = sound.samples - sound.samples.mean(dtype=np.float64)
    level_db = frame_levels(centred.astype(np.float64), centres, round(LEVEL_WINDOW_S * RATE_HZ))
    voicing_db = torch.from_numpy(NORMAL_DB + level_db - level_db.max()).clamp(min=1)
    return Controls(f0_hz, fit.formants_hz[None], fit.bandwidths_hz[None], voicing_db)


def _mean_curve(curves: Sequence[torch.Tensor]) -> list[float]:
    """Over the recordings that had something to fit."""
    steps = max(map(len, curves))
    return np.mean([np.asarray(curve) for curve in curves if len(curve) == steps], axis=0).tolist()
