"""D'Souza & Ravi, "Synthesis of Kannada isolated consonant-vowel coarticulations"."""

from collections.abc import Sequence

import torch
from torch import Tensor

from diffsynth.models.base import (
    NEUTRAL_HZ,
    TrajectoryModel,
    all_formants,
    bandwidth_table,
    frequency_table,
    glide,
    offglide_table,
    time_table,
    token_values,
)
from diffsynth.models.parameters import Axis, ParameterTable, by_formant, by_phone
from diffsynth.models.step import line
from diffsynth.models.utterance import (
    MIDDLE,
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

SLOPE = 0.6
LOCUS_HZ = (250.0, *NEUTRAL_HZ[1:MOVING_FORMANTS])  # any closure lowers F1
TIME_CONSTANT_MS = 25.0
SONORANT_COARTICULATION = 0.3


class Locus(TrajectoryModel):
    """``onset = slope * mid + intercept`` (Eq. 1), then ``mid + (onset - mid) exp(-t / tau)``.

    The mirror image leads from a vowel into the next consonant. A consonant holds still, but for a
    straight transition at either end (Eq. 3).
    """

    def __init__(self, phones: Sequence[Phone], *, bursts: bool) -> None:
        super().__init__(phones, bursts=bursts)
        consonants = by_phone(self.phones, lambda phone: phone.is_consonant)
        self.target = frequency_table(by_phone(self.phones, lambda phone: phone.is_vowel))
        self.offglide = offglide_table(self.phones)
        self.locus_slope, self.locus_intercept, self.time_constant = _equation(consonants)
        self.vc_locus_slope, self.vc_locus_intercept, self.vc_time_constant = _equation(consonants)
        self.hiatus_transition = time_table(60.0)
        self.consonant_target = frequency_table(consonants)
        # How far a consonant's steady part moves from its own target to its vowel's onset
        share = torch.where(self.is_sonorant, SONORANT_COARTICULATION, 1.0)[:, None]
        self.coarticulation = ParameterTable(
            share, consonants, by_formant(MOVING_FORMANTS), low=-0.5, high=1.5, spread=0.4
        )
        # Each transition's share of the consonant
        self.consonant_transition = ParameterTable(
            0.3, consonants, low=0.02, high=0.5, spread=0.7, relative=True
        )
        self.bandwidth = bandwidth_table(by_phone(self.phones))

    def tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        inside_hz, first_hz, last_hz = utterance.split(self._vowels(utterance))
        steady_hz = self._steady_consonants(utterance, first_hz, last_hz)
        width_hz = self.bandwidth()[utterance.phones]
        return (
            self._with_consonants(utterance, inside_hz, first_hz, last_hz, steady_hz),
            self._with_consonants(utterance, utterance.frames.take(width_hz), *[width_hz] * 3),
        )

    def _vowels(self, utterance: Utterance) -> Tensor:
        """Eq. 2 and its mirror image, at the frames and the edges."""
        moments, phones = utterance.frames_and_edges, utterance.phones
        start_hz = token_values(self.target, utterance)
        offglide_hz = all_formants(self.offglide())[phones]
        end_hz = start_hz + offglide_hz
        track_hz = moments.take(start_hz) + glide(moments, offglide_hz)

        mid_hz = self.target()[phones][..., :MOVING_FORMANTS]
        cv = self.locus_slope, self.locus_intercept, self.time_constant
        vc = self.vc_locus_slope, self.vc_locus_intercept, self.vc_time_constant
        sides = (
            (previous, cv, ONSET, moments.since_s, mid_hz, previous(end_hz) - start_hz),
            (
                following,
                vc,
                OFFSET,
                moments.until_s,
                mid_hz + offglide_hz[..., :MOVING_FORMANTS],
                following(start_hz) - end_hz,
            ),
        )
        reach_s = torch.minimum(self.hiatus_transition() / 1000, moments.duration_s)
        for beside, (slope, intercept, tau), edge, distance_s, mid, hiatus_hz in sides:
            other = beside(phones)
            onset = (slope()[other] * mid + intercept()[other]) * utterance.deviation[
                :, :, edge
            ].exp()
            gap_hz = (onset - mid) * utterance.deviation[:, :, MIDDLE].exp()
            gap_hz = gap_hz * self.is_consonant[other][..., None]
            decay = torch.exp(-1000 * distance_s / moments.take(tau()[other]))
            # Two vowels in a row meet half way, on parabolas.
            meeting_hz = moments.take(hiatus_hz / 2 * self.is_vowel[other][..., None])
            track_hz = track_hz + meeting_hz * (1 - line(distance_s, reach_s)) ** 2
            track_hz = track_hz + all_formants(moments.take(gap_hz) * decay)
        return track_hz

    def _steady_consonants(self, utterance: Utterance, first_hz: Tensor, last_hz: Tensor) -> Tensor:
        """A consonant leans toward the next vowel or, at the end of a phrase, the last one."""
        phones, slots = utterance.phones, utterance.slots
        left, right = nearest(self.is_vowel[phones])
        _, pause = nearest(phones == SILENT)
        final = (right < slots) | ((left < slots) & (slots < pause) & (pause < right))
        vowel_hz = torch.where(final[..., None], take(last_hz, left), take(first_hz, right))
        share = self.coarticulation()
        # Above F3, only a sonorant is heard clearly enough to have formants of its own.
        upper = (~self.is_sonorant)[:, None].to(share.dtype).expand_as(share)
        share = torch.cat([share, upper], -1)[phones]
        own_hz = token_values(self.consonant_target, utterance)
        return own_hz + share * (vowel_hz - own_hz)

    def _with_consonants(
        self, utterance: Utterance, inside: Tensor, first: Tensor, last: Tensor, steady: Tensor
    ) -> Tensor:
        """Fill in the frames between vowels, from the vowels' edges and the consonants' values."""
        frames, phones = utterance.frames, utterance.phones
        vowel, silent = self.is_vowel[phones][..., None], (phones == SILENT)[..., None]
        # A vowel decides the value at its boundary, silence has no say, and consonants share it.
        say = torch.where(vowel, 1.0, torch.where(silent, 1e-8, 1e-4))
        span_s = frames.duration_s * frames.take(self.consonant_transition()[phones][..., None])
        between = frames.take(steady)
        for beside, edge, distance_s in (
            (previous, last, frames.since_s),
            (following, first, frames.until_s),
        ):
            pull = beside(say) / (beside(say) + say)
            move = (beside(torch.where(vowel, edge, steady)) - steady) * pull
            between = between + frames.take(move) * (1 - line(distance_s, span_s))
        return torch.where(frames.take(vowel), inside, between)


def _equation(consonants: Axis) -> tuple[ParameterTable, ParameterTable, ParameterTable]:
    """The slope, intercept and time constant of each consonant and formant."""
    axes = consonants, by_formant(MOVING_FORMANTS)
    intercept_hz = (1 - SLOPE) * torch.tensor(LOCUS_HZ)
    return (
        ParameterTable(SLOPE, *axes, low=-2, high=3, spread=0.5),
        ParameterTable(
            intercept_hz, *axes, unit="Hz", low=-8000, high=8000, spread=(300, 900, 1500)
        ),
        time_table(TIME_CONSTANT_MS, *axes),
    )
