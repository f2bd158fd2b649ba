"""The sources, noise and nasality of each phone, for every trajectory model alike.

Each phone sets the sources at five knots, and they run in straight lines from knot to knot. Levels
do so in amplitude: in dB, a hole would open wherever one source takes over from another.

    any phone   start + attack ........................................ end - decay
    a stop      closure ....... closure | burst ... aspiration ... aspiration
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from diffsynth.klatt.circuit import NORMAL_DB, amplitude
from diffsynth.klatt.controls import Controls
from diffsynth.models.excitation_starts import (
    NASAL_POLE_HZ,
    has_noise,
    has_release,
    starting_sound,
)
from diffsynth.models.parameters import Axis, ParameterTable, by_formant, by_phone
from diffsynth.models.prosody import Prosody
from diffsynth.models.utterance import SILENT, TICK_S, Utterance, following, previous, take
from diffsynth.phones import Manner, Phone

NOISE_FORMANTS = Axis("formant", ("2", "3", "4", "5", "6"))
NOISE_BANDWIDTHS_HZ = (250.0, 350.0, 500.0, 800.0, 1500.0)
FIRST_BANDWIDTH_HZ = 80.0  # of the parallel F1, which no noise reaches
BURST_RISE_S = 0.003
LONGEST_RELEASE = 0.7  # of a stop, so that fast speech keeps a closure; unless labelled apart
NEUTRAL_F2_HZ = 1500.0  # where `frication_slope` adds nothing
LOUDEST_BACKGROUND_DB = 20.0  # some 50 dB below a vowel, so that a noisy room is not copied
LONGEST_RAMP = 0.45  # of a phone, so that its attack and decay never meet


class Excitation(nn.Module):
    """Adds everything but the formants to a model's tracks.

    Attributes:
        voicing, tilt, open_quotient: Of the voice; in a stop, of the voice bar.
        release_voicing: From a stop's burst on.
        aspiration: Noise at the glottis; in a stop, only once it is released.
        frication, frication_bandwidth, bypass: The spectrum of a fricative or a burst.
        frication_slope: How its levels rise for each octave of F2: a /k/ before /i/ has its burst
            at F3, and one before /u/ at F2.
        background: Flat noise that never stops, since no recording is ever digitally silent.
        damping: Added to a consonant's bandwidths.
        nasal_pole, nasal_zero: They cancel in all but nasal sounds.
        top_gap: Unless 0, F6 lies this far above F5, wherever the model had it. Harmonics are too
            weak up there to place it, and yet it sets the level of the top octave.
        attack, decay: How long a phone takes to reach its settings, and to leave them.
        voicing_lag: Added to the attack of an obstruent's voicing, which outlives the closing.
        final_decay: The decay of a sonorant before a pause.
        release: From a stop's burst to its end, which is the voice onset time.
        burst_share: How much of the release the burst takes to die away.
        burst_fall: How far it has then fallen.
    """

    is_stop: Tensor
    is_closure: Tensor
    is_sonorant: Tensor
    is_consonant: Tensor
    has_release: Tensor

    def __init__(self, phones: Sequence[Phone], *, bursts: bool = True) -> None:
        super().__init__()
        self.bursts = bursts
        self.prosody = Prosody(phones)
        sounds = [starting_sound(phone) for phone in phones]
        for name, test in (
            ("is_stop", _is_stop),
            ("is_closure", lambda phone: phone.manner is Manner.CLOSURE),
            ("is_sonorant", lambda phone: phone.is_sonorant),
            ("is_consonant", lambda phone: phone.is_consonant),
            ("has_release", has_release),
        ):
            self.register_buffer(name, torch.tensor([test(phone) for phone in phones]))

        def table(
            name: str, applies: Callable[[Phone], Any], *axes: Axis, **kind: Any
        ) -> ParameterTable:
            starts = [getattr(sound, name) for sound in sounds]
            return ParameterTable(starts, by_phone(phones, applies), *axes, **kind)

        level: dict[str, Any] = {"unit": "dB", "low": 0, "high": 90, "spread": 15}
        time: dict[str, Any] = {
            "unit": "ms",
            "low": 2,
            "high": 300,
            "spread": 0.7,
            "relative": True,
        }
        hertz: dict[str, Any] = {"unit": "Hz", "high": 4000, "relative": True}
        self.voicing = table("voicing", lambda phone: phone.voiced, **level)
        self.release_voicing = table(
            "release_voicing", lambda p: p.voiced and has_release(p), **level
        )
        self.aspiration = table("aspiration", _is_spoken, **level)
        self.frication = table("frication", has_noise, NOISE_FORMANTS, **level)
        self.bypass = table("bypass", has_noise, **level)
        self.frication_slope = table(
            "frication_slope", has_noise, NOISE_FORMANTS, unit="dB", low=-30, high=30, spread=8
        )
        self.background = ParameterTable(
            0.0, unit="dB", low=0, high=LOUDEST_BACKGROUND_DB, spread=10
        )
        noisy = by_phone(phones, has_noise)
        self.frication_bandwidth = ParameterTable(
            NOISE_BANDWIDTHS_HZ, noisy, NOISE_FORMANTS, low=80, spread=0.8, **hertz
        )
        self.tilt = table("tilt", _is_spoken, **level | {"high": 45})
        self.open_quotient = table("open_quotient", _is_spoken, low=0.3, high=0.95, spread=0.2)
        self.damping = table(
            "damping", lambda phone: phone.is_consonant, by_formant(6), low=0.1, spread=2, **hertz
        )
        self.nasal_pole = ParameterTable(
            NASAL_POLE_HZ, by_phone(phones, _is_nasal), low=150, spread=0.3, **hertz
        )
        self.nasal_zero = table("nasal_zero", _is_nasal, low=150, spread=0.5, **hertz)
        self.top_gap = ParameterTable(0.0, by_phone(phones), low=0, spread=0.4, **hertz)
        self.attack = table("attack", _is_spoken, **time)
        self.decay = table("decay", _is_spoken, **time)
        obstruents = by_phone(phones, lambda phone: phone.is_consonant and not phone.is_sonorant)
        self.voicing_lag = ParameterTable(
            10.0, obstruents, unit="ms", low=2, high=300, spread=1, relative=True
        )
        self.final_decay = ParameterTable(70.0, **time)
        self.release = table("release", has_release, **time)
        self.burst_share = table(
            "burst_share", _is_stop, low=0.05, high=1, spread=0.7, relative=True
        )
        self.burst_fall = ParameterTable(
            20.0, by_phone(phones, _is_stop), unit="dB", low=0, high=90, spread=10
        )

    def forward(
        self,
        utterance: Utterance,
        formants_hz: Tensor,
        bandwidths_hz: Tensor,
        *,
        release_s: Tensor | None = None,
    ) -> Controls:
        """All the controls, given formants and bandwidths, each ``(batch, frames, 6)``.

        Args:
            release_s: Each token's own release, ``(batch, slots)``, in place of its phone's.
        """
        knots_s, values = self._knot_times(utterance, release_s), self._knot_values()
        voicing = _through(self._voice_times(utterance, knots_s), values[..., :1], utterance)
        aspiration, noise, bypass, slope_db, noise_bandwidths_hz, damping_hz, rest = _through(
            knots_s, values[..., 1:], utterance
        ).split([1, 5, 1, 5, 5, 6, 6], -1)
        tilt_db, open_quotient, nasal_pole_hz, nasal_zero_hz, gap_hz, has_gap = rest.unbind(-1)
        octaves = torch.log2(formants_hz[..., 1:2] / NEUTRAL_F2_HZ).clamp(-1, 1)
        noise = noise * 10 ** (slope_db * octaves / 20)
        noise = torch.cat([noise, bypass + amplitude(self.background())], -1)
        noise_db = _level_db(noise)
        top_hz = torch.lerp(formants_hz[..., -1], formants_hz[..., -2], has_gap) + gap_hz
        # Switched on a frame early and off a frame late, so that it leaves the ramps as they are.
        hissing = nn.functional.max_pool1d(noise.detach().amax(-1)[:, None], 3, 1, 1)[:, 0] > 0
        return Controls(
            utterance.f0_hz,
            torch.cat([formants_hz[..., :-1], top_hz[..., None]], -1),
            bandwidths_hz + damping_hz,
            voicing_db=_level_db(voicing[..., 0]),
            aspiration_db=_level_db(aspiration[..., 0]),
            frication_db=NORMAL_DB * hissing,
            gain_db=utterance.level_db,
            open_quotient=open_quotient,
            tilt_db=tilt_db,
            nasal_pole_hz=nasal_pole_hz,
            nasal_zero_hz=nasal_zero_hz,
            parallel_db=nn.functional.pad(noise_db[..., :-1], (1, 0)),
            parallel_bandwidths_hz=nn.functional.pad(
                noise_bandwidths_hz, (1, 0), value=FIRST_BANDWIDTH_HZ
            ),
            bypass_db=noise_db[..., -1],
        )

    def _knot_values(self) -> Tensor:
        """Each phone's settings at each knot, ``(phones, knots, settings)``."""
        released, stop = self.has_release[:, None], self.is_stop[:, None]
        voicing, release_voicing, aspiration = (
            amplitude(table())[:, None]
            for table in (self.voicing, self.release_voicing, self.aspiration)
        )
        noise = amplitude(torch.cat([self.frication(), self.bypass()[:, None]], -1))
        shapes = [self.tilt(), self.open_quotient(), self.nasal_pole(), self.nasal_zero()]
        shapes += [gap_hz := self.top_gap(), (gap_hz > 0).to(gap_hz)]
        damping_hz = self.damping() * self.is_consonant[:, None]
        noise_shape = self.frication_slope(), self.frication_bandwidth()
        shape = torch.cat([*noise_shape, damping_hz, torch.stack(shapes, -1)], -1)
        fallen = 10 ** (-self.burst_fall()[:, None] / 20) * self.bursts

        release_voicing = torch.where(released, release_voicing, voicing)
        held = torch.cat([voicing, aspiration * ~released, noise * ~released, shape], -1)
        late_noise = torch.where(stop, noise * fallen, noise)
        after = torch.cat([release_voicing, aspiration, late_noise, shape], -1)
        burst = torch.cat([release_voicing, aspiration, noise, shape], -1) if self.bursts else after
        return torch.stack([held, held, burst, after, after], 1)

    def _knot_times(self, utterance: Utterance, release_s: Tensor | None) -> Tensor:
        """Rising times, ``(batch, slots, knots)``."""
        phones = utterance.phones
        start_s, end_s = utterance.start_s[..., 0], utterance.end_s[..., 0]
        duration_s = end_s - start_s
        if release_s is None:
            longest = torch.where(previous(self.is_closure[phones]), 1.0, LONGEST_RELEASE)
            release_s = torch.minimum(self.release()[phones] / 1000, longest * duration_s)
        fades = self.is_sonorant[phones] & (following(phones) == SILENT)
        decay_ms = torch.where(fades, self.final_decay(), self.decay()[phones])
        attack_s, decay_s = (
            torch.minimum(time_ms / 1000, LONGEST_RAMP * duration_s)
            for time_ms in (self.attack()[phones], decay_ms)
        )
        released = self.has_release[phones]
        last_s = end_s - decay_s
        burst_s = torch.minimum(torch.where(released, end_s - release_s, last_s), last_s)
        closed_s = torch.maximum(burst_s - BURST_RISE_S, start_s)
        spent_s = torch.lerp(burst_s, last_s, self.burst_share()[phones])
        first_s = torch.minimum(start_s + attack_s, closed_s)
        return torch.stack([first_s, closed_s, burst_s, spent_s, last_s], -1)

    def _voice_times(self, utterance: Utterance, knots_s: Tensor) -> Tensor:
        """The knots of the voicing, whose first comes later in an obstruent."""
        lag_s = self.voicing_lag() / 1000 * (self.is_consonant & ~self.is_sonorant)
        first_s = torch.minimum(knots_s[..., 0] + lag_s[utterance.phones], knots_s[..., 1])
        return torch.cat([first_s[..., None], knots_s[..., 1:]], -1)


def _through(knots_s: Tensor, values: Tensor, utterance: Utterance) -> Tensor:
    """Straight lines from knot to knot, read at the frames: ``(batch, frames, settings)``.

    Args:
        knots_s: ``(batch, slots, knots)``.
        values: ``(phones, knots, settings)``.
    """
    knots, knots_s, time_s = knots_s.shape[-1], knots_s.flatten(1), utterance.time_s.contiguous()
    after = torch.searchsorted(knots_s.detach(), time_s).clamp(1, knots_s.shape[1] - 1)
    from_s, to_s = take(knots_s, after - 1), take(knots_s, after)
    share = ((time_s - from_s) / (to_s - from_s).clamp(min=TICK_S)).clamp(0, 1)
    ends = (values[take(utterance.phones, at // knots), at % knots] for at in (after - 1, after))
    return torch.lerp(next(ends), next(ends), share[..., None])


def _level_db(amplitudes: Tensor) -> Tensor:
    """The inverse of `amplitude`."""
    return 20 / math.log(10) * torch.log1p(amplitudes * (10 ** (NORMAL_DB / 20) - 1))


def _is_spoken(phone: Phone) -> bool:
    return not phone.is_silence


def _is_stop(phone: Phone) -> bool:
    return phone.manner is Manner.STOP


def _is_nasal(phone: Phone) -> bool:
    return phone.manner is Manner.NASAL or phone.nasalised
