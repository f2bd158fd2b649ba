"""How the sources, the cascade and the parallel branch are joined: Klatt's block diagram.

This is the one definition of the tract. The engines run it on samples, and `expected_power` on
frequency responses.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from diffsynth.dsp.engines import AnyNetwork
from diffsynth.dsp.network import Parts, Signal, Tap
from diffsynth.klatt.circuit import Circuit, PoleZeroPair


class Sources(NamedTuple):
    """What drives the tract, before any level is applied.

    Attributes:
        pulses: The radiated glottal flow.
        aspiration, frication: Noises, each as taps whose gains the voice modulates.
        turbulence: Noise in the open phase, if the circuit has breathiness.
    """

    pulses: Signal
    aspiration: list[Tap]
    frication: list[Tap]
    turbulence: Signal | None


def run_circuit(net: AnyNetwork, circuit: Circuit, signals: Sequence[Tensor] | Tensor) -> Tensor:
    """The sound, ``(batch, samples)``.

    Args:
        signals: The radiated glottal flow; the noise for aspiration, and its part in the closed
            half of each cycle; the same two for frication; and the turbulence, if there is any.
    """
    pulses, breath, closed_breath, hiss, closed_hiss, *turbulence = net.inputs(signals)
    halving = -circuit.modulation / 2
    aspiration = [Tap(breath), Tap(closed_breath, halving)]
    frication = [Tap(hiss), Tap(closed_hiss, halving)]
    sources = Sources(pulses, aspiration, frication, turbulence[0] if turbulence else None)
    return net.output(tract(net, circuit, sources))


def tract(net: Parts, circuit: Circuit, sources: Sources) -> Signal:
    """The sum of the cascade, the parallel resonators and the bypass."""
    voice = sources.pulses
    if circuit.return_phase is not None:
        voice = net.smooth(voice, circuit.return_phase)
    voice = net.smooth(voice, circuit.tilt)
    if circuit.breathiness is not None:
        voice = net.mix(Tap(voice), Tap(sources.turbulence, circuit.breathiness))
    frication = net.mix(*_scaled(sources.frication, circuit.frication))

    x = net.mix(Tap(voice, circuit.voicing), *_scaled(sources.aspiration, circuit.aspiration))
    for pair in circuit.pairs:
        x = _pole_and_zero(net, pair, x)
    cascade = _cascade(net, circuit, x)
    parallel = _parallel(net, circuit, voice, frication)
    return net.mix(cascade, *parallel, Tap(frication, circuit.bypass))


def _scaled(taps: list[Tap], level: Tensor) -> list[Tap]:
    return [Tap(tap.signal, level * tap.gain) for tap in taps]


def _pole_and_zero(net: Parts, pair: PoleZeroPair, x: Signal) -> Signal:
    ring = net.cascade(x, pair.pole)
    return net.mix(Tap(x, pair.direct), Tap(ring, pair.once, lag=1), Tap(ring, pair.twice, lag=2))


def _cascade(net: Parts, circuit: Circuit, x: Signal) -> Tap:
    x = net.cascade(x, circuit.cascade.select(_balanced_order(circuit.cascade.angle.shape[-1])))

    # A falling F1 would turn the ring's speed into a spike. Scaling the ring with F1, as Klatt
    # does, prevents that, and is the same as dividing before the filter and multiplying after.
    first = circuit.cascade.select([0])
    scale = first.angle[..., 0]
    return Tap(net.cascade(net.mix(Tap(x, 1 / scale)), first), scale)


def _parallel(net: Parts, circuit: Circuit, voice: Signal, frication: Signal) -> list[Tap]:
    voice = net.mix(Tap(voice, circuit.parallel_voicing))
    voice_change, noise_change = (net.mix(Tap(x), Tap(x, -1.0, lag=1)) for x in (voice, frication))
    both = net.mix(Tap(voice_change), Tap(noise_change))
    sources = [voice, both, both, both, noise_change, noise_change, voice_change]  # R1-R6, nasal
    gains = circuit.parallel_gains.unbind(-1)
    feeds = [net.mix(Tap(x, gain)) for x, gain in zip(sources, gains, strict=True)]
    return [Tap(y) for y in net.parallel(feeds, circuit.parallel)]


def _balanced_order(poles: int) -> list[int]:
    """The poles above F1, in an order that keeps the spectrum between them nearly level.

    From the highest down, the top of the band would be some 70 dB too strong half way, and the
    slightest movement of a formant would spill it over the rest.
    """
    return sorted(range(1, poles), key=lambda pole: f"{pole:08b}"[::-1], reverse=True)
