"""Tables that are made once on the host, and copied once to each device."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


class Constant:
    """A table of numbers. Making it in NumPy keeps float64, which MPS lacks, off the device."""

    def __init__(self, values: ArrayLike) -> None:
        self._values = torch.from_numpy(np.array(values, np.float64, order="C"))
        self._copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def on(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        """The table as a tensor, which is shared and must not be changed."""
        if torch.compiler.is_compiling():
            return self._values.to(device, dtype)
        if (device, dtype) in self._copies:
            return self._copies[device, dtype]
        with torch.inference_mode(False):  # or a later backward pass could not use it
            copy = self._values.to(device, dtype)
        if type(copy) is Tensor:  # a tracer's stand-in is of no use after its trace
            self._copies[device, dtype] = copy
        return copy

    def like(self, tensor: Tensor) -> Tensor:
        """The table on a tensor's device, and of its type."""
        return self.on(tensor.device, tensor.dtype)
