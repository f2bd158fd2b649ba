"""The parts that a synthesizer is wired from, in plain PyTorch.

Wiring written against `Network` also runs on `CompiledNetwork`, which is tested against this one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from diffsynth.dsp.interpolation import to_samples
from diffsynth.dsp.poles import Poles
from diffsynth.dsp.scan import Scan, delay, linear_scan

Engine = Callable[[Tensor, Poles, int], Tensor]
"""Filters ``(batch, samples)`` through poles that have a frame for each ``hop`` samples."""

Signal = Any
"""Whatever a network's methods return. It means something only to that network."""


class Tap(NamedTuple):
    """A signal times a gain, which is a number or ``(batch, frames)``, up to two samples late."""

    signal: Signal
    gain: Tensor | float = 1.0
    lag: int = 0


class Parts(Protocol):
    """What every network has; see `Network`."""

    def mix(self, *taps: Tap) -> Signal: ...
    def smooth(self, x: Signal, pole: Tensor) -> Signal: ...
    def cascade(self, x: Signal, poles: Poles) -> Signal: ...
    def parallel(self, feeds: Sequence[Signal], poles: Poles) -> Sequence[Signal]: ...


class Network:
    """Gains and filters that change from frame to frame, computed as they are asked for."""

    def __init__(self, engine: Engine, hop: int, scan: Scan = linear_scan) -> None:
        self._engine, self._hop, self._scan = engine, hop, scan

    def inputs(self, signals: Sequence[Tensor] | Tensor) -> Sequence[Signal]:
        """Take in every input at once, each ``(batch, frames * hop)``."""
        return list(signals)

    def mix(self, *taps: Tap) -> Signal:
        """The sum of the taps."""
        first, *others = (
            (delay(signal, lag) if lag else signal)
            * (to_samples(gain, self._hop) if isinstance(gain, Tensor) else gain)
            for signal, gain, lag in taps
        )
        return sum(others, first)

    def smooth(self, x: Signal, pole: Tensor) -> Signal:
        """``y[n] = (1 - p) x[n] + p y[n-1]``, for a ``(batch, frames)`` track of poles."""
        pole = to_samples(pole, self._hop)
        return self._scan(pole[None, None], torch.addcmul(x, pole, x, value=-1)[None])[0]

    def cascade(self, x: Signal, poles: Poles) -> Signal:
        """A signal through each resonator in turn."""
        return self._engine(x, poles, self._hop)

    def parallel(self, feeds: Sequence[Signal], poles: Poles) -> Sequence[Signal]:
        """Each signal through a resonator of its own."""
        rows = poles.map(lambda track: track.movedim(-1, 0).flatten(0, 1)[..., None])
        return self._engine(torch.cat(list(feeds)), rows, self._hop).chunk(len(feeds))

    def output(self, y: Signal) -> Tensor:
        """The samples of the signal that was made last."""
        return y
