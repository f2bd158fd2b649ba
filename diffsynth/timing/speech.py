"""Durations for phones that are to be spoken, in any alphabet."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby

import torch

from diffsynth.phones import Phone
from diffsynth.timing.inventory import PHONES
from diffsynth.timing.model import ArticulatorModel
from diffsynth.timing.sentence import Phrase
from diffsynth.timing.stored import load_timing

PAUSE_MORAS = 1.5  # a typed pause is meant to be heard; most that an aligner finds are shorter
BOUNDARY_SHIFT = 1.5  # in logits: it gives a vowel about 10 ms from the consonant on either side


@torch.no_grad()
def phone_durations(
    phones: Sequence[Phone], *, mora_s: float, model: ArticulatorModel | None = None
) -> list[float]:
    """Each phone's duration in seconds. A phrase runs from one silence to the next.

    It lasts about ``mora_s`` a mora, or longer if the organs cannot keep up. A phone that is not
    Japanese is timed as the nearest one that is.

    Args:
        model: By default, the one fitted to JSUT.
    """
    durations_s = torch.full((len(phones),), PAUSE_MORAS * mora_s)
    if not all(phone.is_silence for phone in phones):
        model = model or _jsut_for_speaking()
        runs = groupby(phones, lambda phone: phone.is_silence)
        batch = model.batch([tuple(Phrase(tuple(run), mora_s) for _, run in runs)])
        durations_s = torch.where(batch.slots >= 0, model(batch), durations_s)
    return durations_s.tolist()


@cache
def _jsut_for_speaking() -> ArticulatorModel:
    """The built-in model, with vowels that run more nearly from release to closure.

    JSUT's forced alignment leaves much of each transition to the consonant, so that /r/ lasts
    50 ms. The trajectory models draw transitions inside the vowel, which needs the time for them.
    """
    model = load_timing("japanese").requires_grad_(False)
    signs = torch.tensor([phone.is_consonant - phone.is_vowel for phone in PHONES.values()])
    model.boundary.move_to(model.boundary.moved(BOUNDARY_SHIFT * signs))
    return model
