"""How well each formant is known. Formants are in log kHz, so their errors are relative."""

import torch
from torch import Tensor

from diffsynth.losses.harmonic import likelihood_exponent
from diffsynth.tracking.spectra import Spectra
from diffsynth.tracking.starts import RIVAL

REPORTED = 4
"""The formants that get a standard error and a mark."""

POOLING = (0.26, 0.28, 0.39, 0.39)
PERSISTENCE = 0.25
"""Smoothing pools neighbouring frames, which leaves this share of a lone frame's standard error if
the model fits exactly. A misfit is much the same in the next frame, so the share grows as this
power of the residuals' variance. Both are calibrated on rendered vowels in noise."""
RIVAL_SCALE = 3.0
"""A rival's share of the variance falls by a factor e for this much margin."""
MARGIN_SCALE = 12.0
"""The same for the confidence, which is to rank even the clear cases."""

ABOVE_NOISE_DB = 6.0
"""A formant is under the noise unless a harmonic beside it stands this far above the floor."""
WIDEST_SPACING_HZ = 480.0
"""Harmonics further apart, for the reference tract, are fewer than two for each formant, which has
two unknowns."""
UNSEEN_SD = (0.25, 0.15, 0.08, 0.07)
"""The least error of a formant that the spectrum does not show: about that of a guess."""
UNCERTAIN_SD = (0.2, 0.07, 0.045, 0.045)
"""A formant is marked if its error is above this, which the spectrum has then hardly lowered."""


def relative_error(
    spectra: Spectra,
    formants: Tensor,
    lone_sd: Tensor,
    cost: Tensor,
    rivals: Tensor,
    margin: Tensor,
) -> Tensor:
    """The standard error of log F1 to F4, ``(frames, 4)``.

    Args:
        formants, lone_sd: The answer, and its posterior standard deviation in a frame fitted on
            its own, ``(frames, 4)``.
        cost: That fit's negative log likelihood, ``(frames,)``.
        rivals, margin: Other solutions ``(frames, rivals, 4)``, and what each costs more.
    """
    odds = torch.exp(-margin / RIVAL_SCALE)[..., None]
    between = (odds * (rivals - formants[:, None]).square()).sum(1) / (1 + odds.sum(1))
    log_variance = cost / likelihood_exponent(spectra.count)
    share = cost.new_tensor(POOLING) * torch.exp(PERSISTENCE * log_variance)[:, None]
    sd = ((share * lone_sd).square() + between).sqrt()
    too_few = (spectra.f0_hz > WIDEST_SPACING_HZ)[:, None]
    return at_least_a_guess(sd, too_few | _under_noise(spectra, formants))


def at_least_a_guess(sd: Tensor, unseen: Tensor) -> Tensor:
    """Raise the errors ``(frames, 4)`` of the formants that are unseen."""
    return sd.maximum(unseen * sd.new_tensor(UNSEEN_SD))


def confidence(lone_sd: Tensor, margin: Tensor) -> Tensor:
    """The answer's share of the odds against its rivals, ``(frames,)``.

    The rivals are the other solutions, and the answer with F1, F2 or F3 moved either way, whose
    odds are those of Student's density with four degrees of freedom.
    """
    moved = 2 * (1 + (RIVAL / lone_sd[:, :3]).square() / 4) ** -2.5
    return 1 / (1 + moved.sum(1) + torch.exp(-margin / MARGIN_SCALE).sum(1))


def _under_noise(spectra: Spectra, formants: Tensor) -> Tensor:
    above_db = spectra.level_db - spectra.noise_db
    below = (1000 * formants.exp() / spectra.f0_hz[:, None]).long() - 1
    sides = (above_db.gather(1, (below + n).clamp(0, above_db.shape[1] - 1)) for n in (0, 1))
    return torch.maximum(*sides) < ABOVE_NOISE_DB
