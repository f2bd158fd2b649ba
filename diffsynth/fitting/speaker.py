"""One speaker's recordings in; a model, its estimates and its held-out errors out."""

import copy
import itertools
import random
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from diffsynth.analysis.harmonics import Harmonics
from diffsynth.data.speech import Speech
from diffsynth.errors import InputError
from diffsynth.fitting.estimates import Estimate
from diffsynth.fitting.excitation import fit_excitation
from diffsynth.fitting.measured import measure
from diffsynth.fitting.pieces import Piece, cut_pieces
from diffsynth.fitting.settings import CorpusSettings
from diffsynth.fitting.stages import FormantStages
from diffsynth.io.segments import Segment
from diffsynth.klatt.controls import Controls
from diffsynth.losses.harmonic import harmonic_error
from diffsynth.models.base import TrajectoryModel
from diffsynth.models.build import starting_model
from diffsynth.models.utterance import Utterance
from diffsynth.optimise import Optimiser
from diffsynth.phones import Phone


@dataclass(frozen=True, eq=False)
class RecordingFit:
    """What belongs to one recording.

    Attributes:
        utterance: Its timing, pitch, level and deviations from the model.
        aligned: Whether its boundaries were found and fitted, rather than given.
    """

    utterance: Utterance
    segments: Sequence[Segment]
    aligned: bool


@dataclass(frozen=True, eq=False)
class SpeakerFit:
    """A model fitted to all of a speaker's recordings, on the CPU.

    Attributes:
        losses: The loss a frame at each step.
        parameter_count: How many of the formants' parameters the data bear on.
        predicted: Each held-out recording, from a model fitted without any of them.
        heldout_errors: The RMS harmonic error of those predictions in sonorants, in dB.
    """

    model: TrajectoryModel
    estimates: Sequence[Estimate]
    losses: Tensor
    parameter_count: int
    recordings: Mapping[str, RecordingFit]
    predicted: Mapping[str, Controls]
    heldout_errors: Mapping[str, float]

    @torch.no_grad()
    def controls(self, name: str) -> Controls:
        """One recording, as the model speaks it."""
        return self.model(self.recordings[name].utterance)


def fit_speaker(
    takes: Sequence[Speech],
    phones: Sequence[Phone],
    *,
    model: object,
    settings: CorpusSettings,
    optimiser: Optimiser,
    voice: TrajectoryModel | None = None,
    held_out: Collection[str] = (),
    source: str | None = "klglott88",
    predict_sound: bool = False,
    device: torch.device | str = "cpu",
    seed: int = 0,
) -> SpeakerFit:
    """Fit a trajectory model to recordings from `label_recordings`.

    Args:
        model: Which model; see `build_model`. None or ``free`` stands for the voice's own.
        voice: Its values are the start and the prior, and its other phones are kept.
        held_out: Names of recordings that join the fit only once they have been predicted.
        source: The glottal pulse with which the excitation is fitted. None leaves that as it is.
        predict_sound: Whether the predictions get a fitted excitation too, or only formants.
    """
    fitted = starting_model(model, phones, voice).to(device)
    takes = sorted(takes, key=lambda take: take.name)
    heard = {take.name: cut_pieces(take, fitted) for take in takes}
    by_name: dict[str, list[Piece]] = {take.name: [] for take in takes}
    by_name |= measure(takes, _described(takes, heard, fitted), settings, device)
    pieces = [piece for own in by_name.values() for piece in own]
    random.Random(seed).shuffle(pieces)
    training = [piece for piece in pieces if piece.name not in held_out] or pieces
    stages = FormantStages(fitted, pieces, training, settings, optimiser)

    def add_sound(model: TrajectoryModel, chosen: Sequence[Speech], fit: bool) -> list[Utterance]:
        spoken = [stages.as_spoken(t.utterance(model.phones), by_name[t.name]) for t in chosen]
        if source is None or not fit:
            return spoken
        sounds = [take.samples for take in chosen]
        levels_db = fit_excitation(
            model, spoken, sounds, source=source, optimiser=optimiser, seed=seed
        )
        return [
            replace(said, level_db=said.level_db + level_db)
            for said, level_db in zip(spoken, levels_db, strict=True)
        ]

    predicted = {}
    if len(training) < len(pieces):
        stages.fit(training)
        trained = copy.deepcopy(fitted)
        add_sound(trained, [take for take in takes if take.name not in held_out], predict_sound)
        for take in takes:
            if take.name in held_out and by_name[take.name]:
                utterance = take.utterance(fitted.phones)
                if settings.given_first_vowel:
                    utterance = stages.with_first_vowel(utterance, by_name[take.name][0])
                with torch.no_grad():
                    predicted[take.name] = trained(utterance.to(device)).to("cpu")

    origin = f"fitted to {len(takes)} recording{'s' * (len(takes) > 1)}"
    estimates = stages.fit(pieces, origin=origin)
    spoken = add_sound(fitted, takes, True)
    return SpeakerFit(
        fitted.cpu(),
        estimates,
        torch.cat(stages.losses),
        _count(fitted, origin),
        {take.name: _recording(take, said) for take, said in zip(takes, spoken, strict=True)},
        predicted,
        {name: _error(controls, heard[name]) for name, controls in predicted.items()},
    )


def _described(
    takes: Sequence[Speech], heard: Mapping[str, Sequence[Piece]], model: TrajectoryModel
) -> dict[str, list[Piece]]:
    """The frames for which the model has an equation, of the recordings that have any."""
    described, by_name = model.mask(model.describes), defaultdict(list)
    for piece in itertools.chain(*heard.values()):
        if (frames := described[piece.frame_phones]).any():
            by_name[piece.name].append(piece.only(frames))
    if not by_name:
        raise InputError(
            takes[0].path,
            "no vowel of this speaker is voiced for long enough to be fitted; "
            "check the labels, the F0 range, and that any voice= has these phones",
        )
    return dict(by_name)


def _recording(take: Speech, utterance: Utterance) -> RecordingFit:
    segments = take.segments or ()
    if take.aligned:
        times_s = [round(time_s, 4) for time_s in utterance.boundaries_s[0, :-1].tolist()]
        times_s.append(segments[-1].end_s)
        segments = list(map(Segment, times_s, times_s[1:], (old.label for old in segments)))
    return RecordingFit(utterance, segments, take.aligned)


def _count(model: TrajectoryModel, origin: str) -> int:
    return sum(
        len({int(table.group[index]) for index in table.origins if table.origins[index] == origin})
        for table in model.tables().values()
    )


def _error(controls: Controls, pieces: Sequence[Piece]) -> float:
    harmonics = Harmonics.concatenate([piece.harmonics for piece in pieces])
    tracks = controls.formants_hz[0, harmonics.frame], controls.bandwidths_hz[0, harmonics.frame]
    return float(harmonic_error(*tracks, harmonics).mean().sqrt())
