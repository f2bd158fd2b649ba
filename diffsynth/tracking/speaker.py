"""What is constant for a speaker, pooled over a sample of their speech."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from diffsynth.analysis.voicing import Voicing
from diffsynth.io.segments import Segment
from diffsynth.phones import Phone
from diffsynth.tracking import priors, starts
from diffsynth.tracking.frame_model import FREQUENCIES, gauss_newton
from diffsynth.tracking.labels import label_cost, label_limits
from diffsynth.tracking.settings import PriorSettings
from diffsynth.tracking.spectra import Analyser, Spectra, ceiling_hz

Item = TypeVar("Item")

REFERENCE_CM = 17.5
"""A uniform tube this long resonates at 500, 1500, 2500 Hz and so on, as our neutral shape does."""

SAMPLE_RECORDINGS = 12
SAMPLE_FRAMES = 120
SAMPLE_STRIDE = 6
MOST_ALONE = 32

SIZES = np.arange(-0.3, 0.8, 0.02)
"""The log scales that are weighed: tracts from 23.6 to 8 cm."""
START_SIZES = (-0.14, 0.0, 0.14)
SIZE_BY_F0 = {
    "f0_hz": (70, 120, 220, 270, 400, 600),
    "mean": (-0.05, 0, 0.16, 0.22, 0.38, 0.25),
    "sd": (0.09, 0.07, 0.07, 0.09, 0.18, 0.15),
}
SIZE_DEGREES = 4.0
FRAME_SIZE_SD = 0.03
TEMPER = 0.5
LEAST_SIZE_SD = 0.025


@dataclass(frozen=True)
class Speaker:
    """What the formant fit knows of a speaker."""

    tract_length_cm: float
    tract_length_sd: float = LEAST_SIZE_SD

    @property
    def scale(self) -> float:
        """The formants' frequencies, as a multiple of those of a 17.5 cm tract."""
        return REFERENCE_CM / self.tract_length_cm

    def columns(self) -> dict[str, float]:
        """The speaker's row of ``speakers.csv``."""
        return {
            "tract_length_cm": round(self.tract_length_cm, 2),
            "ceiling_hz": round(ceiling_hz(self.scale)),
        }


def speaker_sample(items: Sequence[Item]) -> list[Item]:
    """At most 12 of a speaker's recordings, evenly spread, for `estimate_speaker`."""
    return [items[index] for index in _evenly(len(items), SAMPLE_RECORDINGS)]


def estimate_speaker(
    recordings: Sequence[tuple[np.ndarray, Voicing]],
    *,
    segments: Sequence[Sequence[Segment]] | None = None,
    phones: Mapping[str, Phone] | None = None,
    tract_length_cm: float | None = None,
    device: torch.device | str = "cpu",
) -> Speaker:
    """Estimate one speaker."""
    if tract_length_cm is not None:
        return Speaker(float(tract_length_cm))
    labels = segments or [()] * len(recordings)
    heard = [(Analyser(*recording), own) for recording, own in zip(recordings, labels, strict=True)]
    return estimate_speakers([heard], phones or {}, torch.device(device))[0]


def estimate_speakers(groups, phones, device) -> list[Speaker]:
    parts, limits, counts, guesses = [], [], [], []
    for heard in groups:
        usable = [own.frames[own.voicing.voiced[own.frames]] for own, _ in heard]
        f0_hz = np.concatenate(
            [[], *(own.voicing.f0_hz[at] for (own, _), at in zip(heard, usable, strict=True))]
        )
        mean, sd = (0.08, 0.12)
        if len(f0_hz):
            mean, sd = (
                np.interp(np.median(f0_hz), SIZE_BY_F0["f0_hz"], SIZE_BY_F0[k])
                for k in ("mean", "sd")
            )
        else:
            usable = [own.frames for own, _ in heard]
        guesses.append((mean, sd))
        counts.append(0)
        for (own, segments), at in zip(heard, usable, strict=True):
            most = max(SAMPLE_FRAMES // len(heard), 1) if len(heard) > 1 else MOST_ALONE
            at = at[_evenly(len(at), min(most, math.ceil(len(at) / SAMPLE_STRIDE)))]
            if len(at):
                parts.append(own.spectra(at, math.exp(mean)))
                limits.append(label_limits(at, segments, phones))
                counts[-1] += len(at)
    if not parts:
        return [Speaker(round(REFERENCE_CM / math.exp(m), 2), float(s)) for m, s in guesses]
    guess = (
        torch.tensor(guesses, dtype=torch.float32)
        .repeat_interleave(torch.tensor(counts), 0)
        .to(device)
    )
    spectra = Spectra.concatenate(parts).to(device)
    likelihood = _size_likelihood(spectra, guess, torch.cat(limits).to(device)).cpu().double()
    speakers = []
    for (mean, sd), own in zip(guesses, likelihood.split(counts), strict=True):
        log_prior = -(SIZE_DEGREES + 1) / 2 * np.log1p(((SIZES - mean) / sd) ** 2 / SIZE_DEGREES)
        posterior = (TEMPER * own.sum(0) + torch.from_numpy(log_prior)).softmax(0).numpy()
        size = posterior @ SIZES
        size_sd = math.sqrt(posterior @ (SIZES - size) ** 2 + LEAST_SIZE_SD**2)
        speakers.append(Speaker(round(REFERENCE_CM / math.exp(size), 2), round(size_sd, 3)))
    return speakers


KEPT = 8
CAP = 6.0
STEPS = starts.FIRST_STEPS


def _size_likelihood(spectra: Spectra, guess: Tensor, limits: Tensor) -> Tensor:
    """The log likelihood of each of SIZES, ``(frames, sizes)``."""
    prior = PriorSettings()
    shapes = priors.shape_means().to(guess)
    mean = shapes[:, None].repeat(len(START_SIZES), len(spectra), 1)
    offsets = (
        guess.new_tensor(START_SIZES).repeat_interleave(len(shapes))[:, None]
        * (guess[:, 1] / 0.08).sqrt()
    )
    mean[..., FREQUENCIES] += offsets[..., None]
    oral = torch.zeros_like(mean[..., 0], dtype=torch.bool)
    fits = gauss_newton(spectra, starts.widened(mean), mean, priors.precision(prior, oral), STEPS)
    parameters = starts.in_order(fits.parameters)
    cost = fits.cost + priors.nuisance_cost(parameters - mean, prior)
    sizes = guess.new_tensor(SIZES) - guess[:, :1]
    shape = torch.arange(len(mean), device=guess.device) % len(shapes)
    formants = parameters[..., FREQUENCIES]
    departure = formants - shapes[shape, None, FREQUENCIES]
    cost = cost[..., None] + priors.shape_cost(
        departure[:, :, None] - sizes[..., None], FRAME_SIZE_SD
    )
    cost = cost + label_cost((formants[None] - sizes.T[:, None, :, None]), limits).permute(1, 2, 0)
    least = cost.nan_to_num(1e6).amin(0)
    return torch.log(torch.exp(least.amin(-1, keepdim=True) - least) + math.exp(-CAP))


def _evenly(length: int, most: int) -> np.ndarray:
    """The middles of at most so many equal parts of ``range(length)``."""
    count = min(length, most)
    return (2 * np.arange(count) + 1) * length // max(2 * count, 1)
