"""What every trajectory model is: tables of parameters, and a way from utterances to formants."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from diffsynth.klatt.controls import Controls
from diffsynth.models.excitation import Excitation
from diffsynth.models.parameters import Axis, ParameterTable, by_formant, by_phone
from diffsynth.models.step import spline
from diffsynth.models.utterance import MIDDLE, MOVING_FORMANTS, Moments, Utterance
from diffsynth.phones import SILENCE, Phone

FORMANTS = 6
NEUTRAL_HZ = (500.0, 1500.0, 2500.0, 3500.0, 4500.0, 5500.0)  # a uniform tube of 17.5 cm
BANDWIDTHS_HZ = (80.0, 90.0, 130.0, 200.0, 250.0, 300.0)
LOWEST_HZ = 80.0
HIGHEST_HZ = 12000.0


class TrajectoryModel(nn.Module):
    """Turns utterances into controls.

    A new model subclasses this, keeps its parameters in `ParameterTable` attributes and implements
    `tracks`. Fitting, intervals, saving and speaking then work for it.

    Attributes:
        phones: The phones it knows, silence first.
        settings: What `build_model` made it from, so that it can be saved.
    """

    is_vowel: Tensor
    is_consonant: Tensor
    is_sonorant: Tensor

    def __init__(self, phones: Sequence[Phone], *, bursts: bool = True) -> None:
        super().__init__()
        self.phones = (SILENCE, *(phone for phone in phones if phone != SILENCE))
        self.settings: Any = None
        for feature in ("is_vowel", "is_consonant", "is_sonorant"):
            self.register_buffer(feature, self.mask(lambda p, name=feature: getattr(p, name)))  # type: ignore[misc]
        self.excitation = Excitation(self.phones, bursts=bursts)

    def tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        """Formants and bandwidths in Hz, each ``(batch, frames, 6)``."""
        raise NotImplementedError

    def forward(self, utterance: Utterance) -> Controls:
        return self.excitation(utterance, *self.bounded_tracks(utterance))

    def bounded_tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        """`tracks`, kept to what can be synthesized even where a model extrapolates."""
        formants_hz, bandwidths_hz = self.tracks(utterance)
        return formants_hz.clamp(LOWEST_HZ, HIGHEST_HZ), bandwidths_hz.clamp(min=10)

    def tables(self) -> dict[str, ParameterTable]:
        """The parameters of the formants, by name. Those of the excitation are its own."""
        own = set(self.excitation.modules())
        return {name: table for name, table in named_tables(self).items() if table not in own}

    def derived(self) -> dict[str, tuple[ParameterTable, Tensor]]:
        """Further rows for ``parameters.csv``: values, with a table of the same axes and unit."""
        return {}

    def start_from(self, steady_hz: Tensor) -> None:
        """Take each phone's measured formants, ``(phones, 6)``, where no value has been given."""
        for name, table in self.tables().items():
            if name.endswith("target"):
                table.set(steady_hz[:, : table.start.shape[-1]], ~table.known)

    def describes(self, phone: Phone) -> bool:
        """Whether the model claims to follow the formants inside a phone, and is fitted there."""
        return phone.is_sonorant

    def admit(self, utterance: Utterance) -> None:
        """Get ready to be fitted to this utterance."""

    def mask(self, test: Callable[[Phone], Any]) -> Tensor:
        """Which phones pass a test, ``(phones,)``."""
        return torch.tensor([bool(test(phone)) for phone in self.phones])


def named_tables(module: nn.Module) -> dict[str, ParameterTable]:
    """Every table in a module, under the name of its attribute."""
    found = (item for item in module.named_modules() if isinstance(item[1], ParameterTable))
    return {path.rpartition(".")[2]: table for path, table in found}


def frequency_table(axis: Axis) -> ParameterTable:
    """Six formants or resonances for each phone."""
    return ParameterTable(
        NEUTRAL_HZ,
        axis,
        by_formant(FORMANTS),
        unit="Hz",
        low=LOWEST_HZ,
        high=HIGHEST_HZ,
        spread=0.2,
        relative=True,
    )


def bandwidth_table(axis: Axis) -> ParameterTable:
    """Six bandwidths for each phone."""
    formants = by_formant(FORMANTS)
    return ParameterTable(
        BANDWIDTHS_HZ, axis, formants, unit="Hz", low=20, high=2000, spread=0.5, relative=True
    )


def time_table(default_ms: Any, *axes: Axis) -> ParameterTable:
    """Time constants or durations, in ms."""
    return ParameterTable(default_ms, *axes, unit="ms", low=2, high=400, spread=0.7, relative=True)


def shift_table(*axes: Axis) -> ParameterTable:
    """Shifts of F1-F3 in Hz, which start at zero."""
    formants = by_formant(MOVING_FORMANTS)
    return ParameterTable(
        0.0, *axes, formants, unit="Hz", low=-4000, high=4000, spread=(200, 500, 500)
    )


def offglide_table(phones: Sequence[Phone]) -> ParameterTable:
    """How far F1-F3 move from the start of each diphthong to its end."""
    return shift_table(by_phone(phones, lambda phone: phone.offglide))


def all_formants(moving: Tensor, value: float = 0.0) -> Tensor:
    """Extend F1-F3 to all six formants."""
    return nn.functional.pad(moving, (0, FORMANTS - MOVING_FORMANTS), value=value)


def token_values(table: ParameterTable, utterance: Utterance) -> Tensor:
    """Each token's own formants, ``(batch, slots, 6)``: its phone's, with its deviation."""
    return table()[utterance.phones] * all_formants(utterance.deviation[:, :, MIDDLE]).exp()


def glide(moments: Moments, offglide_hz: Tensor) -> Tensor:
    """How far a diphthong has moved at each moment, given its whole move ``(batch, slots, 6)``."""
    return moments.take(offglide_hz) * spline(moments.since_s, moments.duration_s)
