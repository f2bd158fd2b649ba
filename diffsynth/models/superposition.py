"""Imaizumi & Kiritani, "A study on formant synthesis by rule with variable speaking rate"."""

from collections.abc import Sequence

import torch
from torch import Tensor

from diffsynth.models.base import all_formants, shift_table, time_table
from diffsynth.models.crossing import CrossingModel
from diffsynth.models.gaps import bridge
from diffsynth.models.parameters import ParameterTable, by_formant, by_phone
from diffsynth.models.step import step_response
from diffsynth.models.utterance import (
    MOVING_FORMANTS,
    OFFSET,
    ONSET,
    SILENT,
    Utterance,
    following,
    nearest,
    previous,
    take,
)
from diffsynth.phones import Phone

TIME_CONSTANT_MS = 25.0
LINE_DAMPING_HZ = 100.0  # vowels closer together than this say little about a line's slope


class Superposition(CrossingModel):
    """``F(t) = U(t) - c_p exp(-(t - t_p) / g_p) - c_f exp(-(t_f - t) / g_f)`` in a vowel (Eq. 1).

    ``U`` is a sum of critically damped steps from vowel to vowel (Eq. 2), after coupling (Eq. 3).
    Across consonants the formants run in a straight line.
    """

    def __init__(
        self, phones: Sequence[Phone], *, coupling: str, consonant_terms: bool, bursts: bool
    ) -> None:
        super().__init__(phones, lambda phone: phone.is_vowel, coupling=coupling, bursts=bursts)
        formants = by_formant(MOVING_FORMANTS)
        self.time_constant = time_table(TIME_CONSTANT_MS, formants)  # g_j
        # t_i, from the start of the new vowel
        self.step_offset = ParameterTable(-20.0, unit="ms", low=-200, high=200, spread=50)
        self.step_offset_after_consonant = ParameterTable(
            -60.0, unit="ms", low=-300, high=200, spread=50
        )
        self.consonant_terms = consonant_terms
        if consonant_terms:
            consonants = by_phone(self.phones, lambda phone: phone.is_consonant)
            vowels = by_phone(self.phones, lambda phone: phone.is_vowel, name="context")
            self.onset_term = shift_table(consonants, vowels)  # c_p
            self.offset_term = shift_table(consonants, vowels)  # c_f
            self.onset_time_constant = time_table(TIME_CONSTANT_MS, consonants, formants)  # g_p
            self.offset_time_constant = time_table(TIME_CONSTANT_MS, consonants, formants)  # g_f

    def tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        vowel = self.is_vowel[utterance.phones]
        last_vowel, _ = nearest(vowel)
        time_constant_s = all_formants(self.time_constant(), TIME_CONSTANT_MS) / 1000
        formants_hz, bandwidths_hz = self.coupled_moves(
            utterance,
            utterance.frames_and_edges,
            last_vowel,
            self._step_times(utterance, vowel, last_vowel),
            time_constant_s.expand(*vowel.shape, -1),
            step_response,
        )
        if self.consonant_terms:
            formants_hz = formants_hz - all_formants(self._consonant_terms(utterance))
        both = bridge(utterance, torch.cat([formants_hz, bandwidths_hz], -1), vowel)
        formants_hz, bandwidths_hz = both.chunk(2, -1)
        return formants_hz, bandwidths_hz

    def describes(self, phone: Phone) -> bool:
        return phone.is_vowel

    def admit(self, utterance: Utterance) -> None:
        """Give the pairs that occur values of their own, in place of those read off a line."""
        if not self.consonant_terms:
            return
        steady_hz = self.steady_formants()[:, :MOVING_FORMANTS]
        for term, beside in ((self.onset_term, previous), (self.offset_term, following)):
            occurs = torch.zeros_like(term.known)
            occurs[beside(utterance.phones), utterance.phones] = True
            term.set(_with_unseen_pairs(term, steady_hz), occurs & ~term.known, origin="ours")

    def _step_times(self, utterance: Utterance, vowel: Tensor, last_vowel: Tensor) -> Tensor:
        offset_ms = torch.where(
            previous(vowel), self.step_offset(), self.step_offset_after_consonant()
        )
        # After a pause a vowel starts on its target, so the step comes as the pause begins.
        last_pause, _ = nearest(utterance.phones == SILENT)
        paused = (previous(last_vowel) < last_pause) & (last_pause < utterance.slots)
        return torch.where(
            paused[..., None],
            take(utterance.start_s, last_pause),
            utterance.start_s + offset_ms[..., None] / 1000,
        )

    def _consonant_terms(self, utterance: Utterance) -> Tensor:
        """Eq. 4 plus Eq. 5."""
        moments, phones = utterance.frames_and_edges, utterance.phones
        steady_hz = self.steady_formants()[:, :MOVING_FORMANTS]
        sides = (
            (previous(phones), self.onset_term, self.onset_time_constant, ONSET, moments.since_s),
            (
                following(phones),
                self.offset_term,
                self.offset_time_constant,
                OFFSET,
                moments.until_s,
            ),
        )
        terms = []
        for neighbour, term, time_constant, edge, distance_s in sides:
            size_hz = _with_unseen_pairs(term, steady_hz)[neighbour, phones]
            size_hz = size_hz - steady_hz[phones] * utterance.deviation[:, :, edge]
            size_hz = size_hz * self.is_consonant[neighbour][..., None]
            decay = torch.exp(-1000 * distance_s / moments.take(time_constant()[neighbour]))
            terms.append(moments.take(size_hz) * decay)
        return terms[0] + terms[1]


def _with_unseen_pairs(term: ParameterTable, steady_hz: Tensor) -> Tensor:
    """A consonant term, ``(consonants, vowels, 3)``, for every pair.

    Where a pair has no value, it is read off the regression of the consonant's other terms on
    their vowels' formants.
    """
    values, seen = term(), term.known
    count = seen.sum(1, keepdim=True).clamp(min=1)
    x = steady_hz - (steady_hz * seen).sum(1, keepdim=True) / count
    mean = (values * seen).sum(1, keepdim=True) / count
    variation = (x * x * seen).sum(1, keepdim=True) + LINE_DAMPING_HZ**2
    slope = (x * values * seen).sum(1, keepdim=True) / variation
    return torch.where(seen | ~seen.any(1, keepdim=True), values, mean + slope * x)
