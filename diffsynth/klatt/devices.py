"""Which device to compute on."""

import torch

from diffsynth.errors import DiffsynthError


def find_device(name: str = "auto") -> torch.device:
    """The device asked for, if this machine has it; ``auto`` takes a GPU if there is one."""
    present = {"cuda": torch.cuda.is_available, "mps": torch.backends.mps.is_available}
    if name == "auto":
        return torch.device(next((name for name, found in present.items() if found()), "cpu"))
    if name in present and not present[name]():
        raise DiffsynthError(f"device={name}, but torch finds none here; use device=cpu")
    return torch.device(name)
