"""Pure tensor functions: resonators, their engines, glottal sources and spectra."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diffsynth.dsp.resonators import resonator_cascade

__all__ = ["resonator_cascade"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that commands which need only `jit` do not wait for torch."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from diffsynth.dsp import resonators

    return getattr(resonators, name)
