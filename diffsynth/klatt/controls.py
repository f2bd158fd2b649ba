"""What drives the synthesizer: each control's name, unit, range and default, in one table.

Levels follow Klatt: 60 dB is a normal level and 0 dB is off.
"""

# ruff: noqa: RUF009
# `_control` returns a dataclass field, not a default that instances would share.

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import torch
from torch import Tensor

FRAME_RATE_HZ = 200
"""Control frames a second, unless a synthesizer is told otherwise. Frame i sits at i / 200 s."""

PARALLEL_FORMANTS = 6

DEFAULT_BANDWIDTHS_HZ = (50.0, 70.0, 110.0, 250.0, 250.0, 250.0)
"""Klatt's B1 to B4, and B4 again for those above. A tracks file's missing columns take these."""

EQUALISER_HZ = (
    *(0, 100, 200, 300, 400, 550, 700, 900, 1100, 1350),
    *(1650, 2000, 2400, 2900, 3500, 4200, 5000, 5900, 6900, 8000),
)
"""Where the values of ``equaliser_db`` sit."""
HIGH_BAND_HZ = (8000, 10000, 12000, 14000, 16000, 18000, 20000, 22000)
"""Where the values of ``high_band_db`` sit."""


@dataclass(frozen=True)
class Control:
    """One row of the table.

    Attributes:
        low, high: The range in which the synthesizer gives finite audio and gradients.
        default: One value, or one for each formant.
        column: For a control with a value per formant, the pattern of its column names.
    """

    low: float
    high: float
    default: float | tuple[float, ...] | None = None
    column: str | None = None


def _control(*row: Any, column: str | None = None) -> Any:
    control = Control(*row, column=column)  # type: ignore[misc]
    if control.default is None:
        return field(metadata={"control": control})
    return field(default=control.default, metadata={"control": control})


@dataclass(frozen=True, eq=False)
class Controls:
    """A batch of control tracks.

    A control is ``(batch, frames)``, or ``(batch, frames, formants)`` if it has a value per
    formant. Numbers, and tensors that broadcast to that shape, are expanded to it.
    """

    f0_hz: Tensor = _control(0.0, 2000.0)
    formants_hz: Tensor = _control(50.0, 24000.0, column="f{}_hz")
    bandwidths_hz: Tensor = _control(10.0, 10000.0, column="b{}_hz")

    voicing_db: Tensor = _control(0.0, 100.0, 60.0)
    aspiration_db: Tensor = _control(0.0, 100.0, 0.0)
    frication_db: Tensor = _control(0.0, 100.0, 0.0)
    gain_db: Tensor = _control(-120.0, 60.0, 0.0)

    open_quotient: Tensor = _control(0.1, 1.0, 0.5)
    tilt_db: Tensor = _control(0.0, 50.0, 0.0)
    flutter_percent: Tensor = _control(0.0, 100.0, 0.0)

    nasal_pole_hz: Tensor = _control(100.0, 5000.0, 250.0)
    nasal_pole_bandwidth_hz: Tensor = _control(10.0, 5000.0, 100.0)
    nasal_zero_hz: Tensor = _control(100.0, 5000.0, 250.0)
    nasal_zero_bandwidth_hz: Tensor = _control(10.0, 5000.0, 100.0)

    parallel_voicing_db: Tensor = _control(0.0, 100.0, 0.0)
    parallel_db: Tensor = _control(0.0, 100.0, (0.0,) * PARALLEL_FORMANTS, column="a{}_db")
    parallel_bandwidths_hz: Tensor = _control(
        10.0, 10000.0, (80.0, 200.0, 350.0, 500.0, 600.0, 1000.0), column="parallel_b{}_hz"
    )
    parallel_nasal_db: Tensor = _control(0.0, 100.0, 0.0)
    bypass_db: Tensor = _control(0.0, 100.0, 0.0)

    def __post_init__(self) -> None:
        formants = self.formants_hz
        if not isinstance(formants, Tensor) or formants.ndim != 3:
            raise ValueError("formants_hz must be a (batch, frames, formants) tensor")
        dtype = formants.dtype if formants.is_floating_point() else torch.get_default_dtype()
        # Steady formants take their batch and frames from F0.
        f0_shape = (1, 1, *getattr(self.f0_hz, "shape", ()))[-2:]
        grid = [
            own if own != 1 else other for own, other in zip(formants.shape, f0_shape, strict=False)
        ]
        for name, control in CONTROLS.items():
            shape = (*grid, formants.shape[2]) if control.column else tuple(grid)
            if isinstance(control.default, tuple):
                shape = (*shape[:2], len(control.default))
            value = torch.as_tensor(getattr(self, name), dtype=dtype, device=formants.device)
            try:
                object.__setattr__(self, name, value.expand(shape))
            except RuntimeError:
                raise ValueError(f"{name} has shape {tuple(value.shape)}, not {shape}") from None

    def as_dict(self) -> dict[str, Tensor]:
        """The controls by name, without those that are off."""
        return {name: value for name in CONTROLS if (value := getattr(self, name)) is not None}

    def map(self, function: Callable[[Tensor], Tensor]) -> "Controls":
        """Apply a function to every control, to slice, move or detach them together."""
        return Controls(**{name: function(getattr(self, name)) for name in CONTROLS})

    def clamp(self) -> "Controls":
        """Every control brought within its range."""
        return Controls(
            **{name: getattr(self, name).clamp(row.low, row.high) for name, row in CONTROLS.items()}
        )

    def to(self, *args: Any, **kwargs: Any) -> "Controls":
        """Move or cast every control, as ``Tensor.to`` does."""
        return self.map(lambda value: value.to(*args, **kwargs))


CONTROLS: Mapping[str, Control] = {f.name: f.metadata["control"] for f in fields(Controls)}
