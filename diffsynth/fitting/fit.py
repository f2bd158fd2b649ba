"""One speaker's corpus and a model in; its estimates, intervals and held-out errors out."""

import copy
import logging
import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from diffsynth.analysis.harmonics import Harmonics
from diffsynth.data.corpus import Corpus
from diffsynth.data.speech import Speech
from diffsynth.errors import DiffsynthError, InputError
from diffsynth.fitting.estimates import estimate
from diffsynth.fitting.excitation import fit_excitation
from diffsynth.fitting.heldout import choose_recordings
from diffsynth.fitting.measured import measure
from diffsynth.fitting.pieces import Piece, cut_pieces
from diffsynth.fitting.stages import FormantStages
from diffsynth.fitting.waveform import fit_waveform
from diffsynth.io.segments import Segment
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.klatt.controls import FRAME_RATE_HZ, Controls
from diffsynth.klatt.synthesizer import Klatt, klatt_for
from diffsynth.losses.controls import HarmonicLoss
from diffsynth.losses.harmonic import harmonic_error
from diffsynth.models.base import TrajectoryModel
from diffsynth.models.estimates import Estimate
from diffsynth.models.utterance import Utterance
from diffsynth.optimise import Adam, Optimiser
from diffsynth.tracking.free import fit_formants
from diffsynth.validation import checked

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RecordingFit:
    """What belongs to one recording.

    Attributes:
        speech: With its boundaries as they were fitted, if they were found rather than given.
        utterance: Its timing, pitch, level and deviations from the model.
    """

    speech: Speech
    utterance: Utterance


@dataclass(frozen=True, eq=False)
class ModelFit:
    """What `fit_model` found.

    Attributes:
        model: The one that was passed in, now fitted.
        estimates: Every parameter of the formants, in Hz and ms, with its 95 % interval.
        losses: Each stage's curve.
        parameter_count: How many of the formants' parameters the data bear on.
        predicted: Each held-out recording, from a model fitted without any of them.
        heldout_errors: The root of the mean harmonic penalty of each, in sonorants, in dB.
    """

    model: TrajectoryModel
    estimates: Sequence[Estimate]
    losses: Mapping[str, Tensor]
    parameter_count: int
    recordings: Mapping[str, RecordingFit]
    predicted: Mapping[str, Controls]
    heldout_errors: Mapping[str, float]

    @torch.no_grad()
    def controls(self, name: str) -> Controls:
        """One recording as the model speaks it, with its tokens' own deviations; on the CPU."""
        return self.model(self.recordings[name].utterance.to(self.model.is_vowel.device)).to("cpu")


@checked
def fit_model(
    model: TrajectoryModel,
    corpus: Corpus,
    loss: nn.Module | None = None,
    *,
    klatt: Klatt | None = None,
    optimiser: Optimiser = Adam,
    steps: Annotated[int, Field(ge=1)] = 60,
    method: Literal["one_step", "two_step"] = "one_step",
    start: Literal["free", "lpc"] = "free",
    sources: bool = True,
    heldout: Annotated[float, Field(ge=0, le=1)] | frozenset[str] = 0.0,
    given_first_vowel: bool = False,
    predict_sound: bool = False,
    seed: int = 0,
) -> ModelFit:
    """Fit a trajectory model to one speaker's corpus, in place and on the model's device.

    The formants are fitted to measured tracks and then to the recordings' harmonics, with a
    random effect for each token. The sources come next. With a loss other than `HarmonicLoss`,
    a last stage fits every parameter through the synthesizer.

    Args:
        model: It must have the corpus's phones. Its values are the start and the prior mean.
        corpus: The recordings.
        loss: A module of ``(audio, target)`` for the last stage. By default there is none.
        klatt: The synthesizer, at 16 kHz. By default it has the faster engine on the device.
        optimiser: Makes an optimiser from groups of parameters, as ``partial(SGD, lr=1.0)`` does.
            Each stage has its own step sizes, which ``lr`` multiplies.
        steps: Gradient steps in each stage. A large corpus gets more, to pass over it a few times.
        method: ``two_step`` is the classical baseline, which fits LPC tracks and no harmonics.
        start: The tracks that a one-step fit starts from.
        sources: Whether each phone's sources and noise are fitted. A waveform loss needs them.
        heldout: A share of the recordings, or their names. They are predicted from the rest,
            and then join the fit.
        given_first_vowel: Predict each of those with its own first vowel's formants.
        predict_sound: Fit the sources for those predictions too, and not only the formants.
        seed: Of the order of the minibatches.

    Example:
        >>> from diffsynth.losses import STFTLoss
        >>> from diffsynth.models import Locus
        >>> corpus = Corpus("take.wav")
        >>> fit = fit_model(Locus(corpus.phones), corpus, loss=STFTLoss(), steps=4)
        >>> {row.unit for row in fit.estimates if row.parameter == "time_constant"}
        {'ms'}
    """
    device = model.is_vowel.device
    klatt = klatt or klatt_for(device)
    recordings = _recordings(corpus, model, klatt)
    held_out = _held_out([speech.name for speech in recordings], heldout)
    last_loss = None if loss is None or type(loss) is HarmonicLoss else loss.to(device)

    heard = {speech.name: cut_pieces(speech, model) for speech in recordings}
    by_name: dict[str, list[Piece]] = {speech.name: [] for speech in recordings}
    lpc = method == "two_step" or start == "lpc"
    fits = [] if lpc else fit_formants([(s.samples, s.voicing) for s in recordings], device=device)
    free = dict(zip(heard, fits, strict=False))
    by_name |= measure(recordings, _described(recordings, heard, model), free, lpc=lpc)
    pieces = [piece for own in by_name.values() for piece in own]
    random.Random(seed).shuffle(pieces)
    training = [piece for piece in pieces if piece.name not in held_out] or pieces
    stages = FormantStages(model, pieces, training, method=method, steps=steps, optimiser=optimiser)
    losses = {}

    def add_sound(
        model: TrajectoryModel, chosen: Sequence[Speech], wanted: bool
    ) -> list[Utterance]:
        spoken = [stages.as_spoken(s.utterance(model.phones), by_name[s.name]) for s in chosen]
        if wanted or last_loss is not None:
            sounds = [speech.samples for speech in chosen]
            levels_db = fit_excitation(
                model, spoken, sounds, source=klatt.source, optimiser=optimiser, seed=seed
            )
            pairs = zip(spoken, levels_db, strict=True)
            spoken = [replace(said, level_db=said.level_db + level_db) for said, level_db in pairs]
        if last_loss is not None:
            spoken, losses["the waveform"] = fit_waveform(
                *(model, chosen, spoken),
                loss=last_loss,
                klatt=klatt,
                steps=steps,
                optimiser=optimiser,
                seed=seed,
            )
        return spoken

    predicted = {}
    if len(training) < len(pieces):
        stages.fit(training)
        trained = copy.deepcopy(model)
        rest = [speech for speech in recordings if speech.name not in held_out]
        add_sound(trained, rest, sources and predict_sound)
        for speech in recordings:
            if speech.name in held_out and by_name[speech.name]:
                utterance = speech.utterance(model.phones)
                if given_first_vowel:
                    utterance = stages.with_first_vowel(utterance, by_name[speech.name][0])
                with torch.no_grad():
                    predicted[speech.name] = trained(utterance.to(device)).to("cpu")

    origin = f"fitted to {len(recordings)} recording{'s' * (len(recordings) > 1)}"
    hessian = stages.fit(pieces)
    stages.mark(origin)
    estimates = estimate(stages.objective, hessian)
    count = _count(model, origin)
    spoken = add_sound(model, recordings, sources)
    if last_loss is not None:
        estimates = _recentred(estimates, model)
    return ModelFit(
        model,
        estimates,
        stages.losses | losses,
        count,
        {s.name: _recording(s, said) for s, said in zip(recordings, spoken, strict=True)},
        predicted,
        {name: _error(controls, heard[name]) for name, controls in predicted.items()},
    )


def _recordings(corpus: Corpus, model: TrajectoryModel, klatt: Klatt) -> list[Speech]:
    """The corpus's recordings in the order of their names, once they are known to suit."""
    if (klatt.sample_rate, klatt.frame_rate_hz) != (RATE_HZ, FRAME_RATE_HZ):
        raise DiffsynthError(f"klatt must run at {RATE_HZ} Hz, and {FRAME_RATE_HZ} frames a second")
    if not corpus.recordings:
        raise DiffsynthError("the corpus has no recordings")
    labels = {segment.label for speech in corpus.recordings for segment in speech.segments or ()}
    if missing := sorted(labels - {phone.symbol for phone in model.phones}):
        raise DiffsynthError(
            f"the model lacks the corpus's phones {' '.join(missing)}; build it from "
            "corpus.phones, or read the corpus with phones=model.phones"
        )
    if len(speakers := {speech.speaker for speech in corpus.recordings}) > 1:
        logger.warning("one model is fitted to %d speakers; see Corpus(speaker=)", len(speakers))
    return sorted(corpus.recordings, key=lambda speech: speech.name)


def _held_out(names: Sequence[str], heldout: float | Collection[str]) -> Collection[str]:
    if isinstance(heldout, float):
        return choose_recordings(names, heldout, None)
    if unknown := sorted(set(heldout) - set(names)):
        raise DiffsynthError(f"heldout: the corpus has no recording named {unknown[0]!r}")
    return heldout


def _described(
    recordings: Sequence[Speech], heard: Mapping[str, Sequence[Piece]], model: TrajectoryModel
) -> dict[str, list[Piece]]:
    """The frames for which the model has an equation, of the recordings that have any."""
    described, by_name = model.mask(model.describes), {}
    for name, pieces in heard.items():
        masks = ((piece, described[piece.frame_phones]) for piece in pieces)
        if own := [piece.only(frames) for piece, frames in masks if frames.any()]:
            by_name[name] = own
    if not by_name:
        raise InputError(
            recordings[0].path,
            "no vowel of this speaker is voiced for long enough to be fitted; "
            "check the labels, the F0 range, and that any voice= has these phones",
        )
    return by_name


def _recentred(estimates: Sequence[Estimate], model: TrajectoryModel) -> list[Estimate]:
    """The rows at the model's new values. Each interval spans its old place and its new one."""
    values = {}
    for name, (table, numbers) in model.quantities().items():
        for index, labels in table.entries():
            formant = int(labels["formant"]) if "formant" in labels else None
            key = name, labels.get("phone"), labels.get("context"), formant
            values[key] = float(f"{numbers[index].item():.6g}")

    def moved(row: Estimate) -> Estimate:
        if row.estimate is None:
            return row
        value = values[row.parameter, row.phone, row.context, row.formant]
        if row.low is None or row.high is None:
            return replace(row, estimate=value)
        low, high = (bound + value - row.estimate for bound in (row.low, row.high))
        low, high = (float(f"{b:.6g}") for b in (min(row.low, low), max(row.high, high)))
        return replace(row, estimate=value, low=low, high=high)

    return list(map(moved, estimates))


def _recording(speech: Speech, utterance: Utterance) -> RecordingFit:
    if speech.aligned and (segments := speech.segments):
        times_s = [round(time_s, 4) for time_s in utterance.boundaries_s[0, :-1].tolist()]
        times_s.append(segments[-1].end_s)
        segments = list(map(Segment, times_s, times_s[1:], (old.label for old in segments)))
        speech = replace(speech, segments=segments)
    return RecordingFit(speech, utterance)


def _count(model: TrajectoryModel, origin: str) -> int:
    return sum(
        len({int(table.group[index]) for index in table.origins if table.origins[index] == origin})
        for table in model.tables().values()
    )


def _error(controls: Controls, pieces: Sequence[Piece]) -> float:
    harmonics = Harmonics.concatenate([piece.harmonics for piece in pieces])
    tracks = controls.formants_hz[0, harmonics.frame], controls.bandwidths_hz[0, harmonics.frame]
    return float(harmonic_error(*tracks, harmonics).mean().sqrt())
