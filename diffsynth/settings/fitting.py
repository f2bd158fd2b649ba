"""Settings of gradient descent, and of what it assumes about formants."""

from dataclasses import dataclass

from diffsynth.settings.schema import setting


@dataclass(frozen=True)
class OptimiserSettings:
    """Adam."""

    learning_rate: float = setting(1.0, "Multiplies every step size", low=0)
    momentum: float = setting(0.8, "Decay of the gradient's running mean", low=0, high=0.999)
    memory: float = setting(0.95, "Decay of its running mean square", low=0, high=0.9999)

    def __call__(self, params: object) -> object:
        from diffsynth.optimise import Adam

        return Adam(params, self.learning_rate, (self.momentum, self.memory))


@dataclass(frozen=True)
class RmspropSettings(OptimiserSettings):
    """RMSprop: Adam without momentum."""

    momentum: float = setting(0.0, "Decay of the gradient's running mean", low=0, high=0.999)


OPTIMISERS = {"adam": OptimiserSettings, "rmsprop": RmspropSettings}


@dataclass(frozen=True)
class PriorSettings:
    """Weights of the priors on free tracks. Zero switches one off."""

    smoothness: float = setting(1.0, "Formants move smoothly", low=0)
    bandwidth: float = setting(1.0, "Bandwidths are near the usual ones", low=0)
    tract: float = setting(1.0, "Formants are those of one human vocal tract", low=0)


@dataclass(frozen=True)
class NoPriorSettings(PriorSettings):
    """The spectrogram alone decides."""

    smoothness: float = setting(0.0, "Formants move smoothly", low=0)
    bandwidth: float = setting(0.0, "Bandwidths are near the usual ones", low=0)
    tract: float = setting(0.0, "Formants are those of one human vocal tract", low=0)


PRIORS = {"speech": PriorSettings, "none": NoPriorSettings}


@dataclass(frozen=True)
class FreeSettings:
    """Smooth formant tracks, fitted without labels."""

    steps: int = setting(30, "Gradient steps on the winning start", low=0, high=100_000)
