"""A network that gives a wiring's frequency response, taking each frame as steady."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor

from diffsynth.dsp.network import Tap
from diffsynth.dsp.poles import Poles
from diffsynth.dsp.response import resonator_response

Responses = dict[str, Tensor]
"""A signal: its response to each source that reaches it, ``(batch, frames, points)``."""


class SteadyNetwork:
    """`Network`'s parts as responses at the frequencies ``omega``, in radians a sample."""

    def __init__(self, omega: Tensor) -> None:
        self._omega, self._delay = omega, torch.complex(omega.cos(), -omega.sin())

    def source(self, name: str) -> Responses:
        """An input, whose response is kept apart from the others'."""
        return {name: self._omega.new_ones(1)}

    def mix(self, *taps: Tap) -> Responses:
        # The taps on one signal are summed first, while they are still small.
        filters: dict[int, tuple[Responses, Tensor | float]] = {}
        for signal, gain, lag in taps:
            term = gain[..., None] if isinstance(gain, Tensor) else gain
            term = term * self._delay**lag if lag else term
            earlier = filters.get(id(signal))
            filters[id(signal)] = signal, earlier[1] + term if earlier else term
        total: Responses = {}
        for signal, response in filters.values():
            for name, value in _through(signal, response).items():
                total[name] = total[name] + value if name in total else value
        return total

    def smooth(self, x: Responses, pole: Tensor) -> Responses:
        return _through(x, (1 - pole[..., None]) / (1 - pole[..., None] * self._delay))

    def cascade(self, x: Responses, poles: Poles) -> Responses:
        return _through(x, reduce(torch.mul, resonator_response(poles, self._omega).unbind(-2)))

    def parallel(self, feeds: Sequence[Responses], poles: Poles) -> Sequence[Responses]:
        return list(map(_through, feeds, resonator_response(poles, self._omega).unbind(-2)))


def _through(signal: Responses, response: Tensor | float) -> Responses:
    if not isinstance(response, Tensor) and response == 1:
        return signal
    return {name: value * response for name, value in signal.items()}
