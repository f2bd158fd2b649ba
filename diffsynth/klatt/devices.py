"""Which device to compute on."""

import logging
from collections.abc import Callable

import torch

from diffsynth.errors import DiffsynthError

logger = logging.getLogger(__name__)


def find_device(name: str = "auto") -> torch.device:
    """The device asked for, if it works here; ``auto`` takes a GPU that works, or else the CPU."""
    present: dict[str, Callable[[], bool]] = {
        "cuda": torch.cuda.is_available,
        "mps": torch.backends.mps.is_available,
    }
    if name == "auto":
        for gpu in (gpu for gpu, found in present.items() if found()):
            if (cause := _fault(gpu)) is None:
                return torch.device(gpu)
            logger.warning("%s is present but cannot compute, so the CPU is used: %s", gpu, cause)
        return torch.device("cpu")
    if name in present and not present[name]():
        raise DiffsynthError(f"device={name}, but torch finds none here; use device=cpu")
    if name in present and (cause := _fault(name)) is not None:
        raise DiffsynthError(f"device={name} cannot compute here; use device=cpu: {cause}")
    return torch.device(name)


def _fault(device: str) -> str | None:
    """Why one small operation fails there. A wheel may see a card and have no kernels for it."""
    try:
        torch.ones(2, device=device).sum().item()
    except Exception as error:  # builds and drivers raise several unrelated classes
        return str(error).partition("\n")[0]
    return None
