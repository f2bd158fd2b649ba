"""Trajectory models, a speaker at a time."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import astuple, replace
from urllib.parse import quote

import numpy as np

from diffsynth import fitting
from diffsynth.data import Corpus
from diffsynth.data.speech import Speech
from diffsynth.errors import InputError
from diffsynth.fitting import Estimate, ModelFit
from diffsynth.fitting.estimates import write_parameters
from diffsynth.io.atomic import write_text
from diffsynth.io.inputs import Input
from diffsynth.models.build import starting_model
from diffsynth.models.stored import model_from, models_document, write_model_file
from diffsynth.models.voice_settings import VoiceSettings
from diffsynth.report.corpus import speaker_sections
from diffsynth.report.page import Section
from diffsynth.rules import RuleModel, rule_text
from diffsynth.runs.fit import finishing
from diffsynth.runs.fit.job import Job
from diffsynth.runs.fit.options import FitOptions
from diffsynth.runs.fit.results import FitResult, Part
from diffsynth.runs.fit.workers import in_threads
from diffsynth.runs.scores import Score
from diffsynth.runs.shards import MODEL_FILE, PARAMETERS_FILE, join_models
from diffsynth.runs.skips import Skips
from diffsynth.tracking.free import visible_formants
from diffsynth.tracking.settings import FreeSettings
from diffsynth.voices.voice import Voice, load_voice, voice_path

READING_SHARE, FITTING_SHARE, WRITING_SHARE = 0.1, 0.8, 0.1  # of the progress bar


def fit_model(
    job: Job, speaker: str, inputs: Sequence[Input], advance: Callable[[float], None]
) -> Part:
    """Fit one model to all of a speaker's recordings.

    Args:
        advance: Is told each further share of the work that is done.
    """
    part, skips, options = Part(speaker=speaker), Skips(), job.options
    voice = None if options.voice is None else _starting_voice(options.voice, speaker)

    def load(item: Input) -> Speech | None:
        advance(READING_SHARE / len(inputs))
        with skips.skipping():
            return job.load(item)
        return None

    takes = [speech for speech in in_threads(load, inputs) if speech]
    known = voice.model.phones if voice else ()
    corpus = Corpus.from_speech(
        takes, known=known, alphabet=options.alphabet, classes=options.classes
    )
    part.skip([*skips.skipped, *corpus.skipped])
    if not (takes := list(corpus.recordings)):
        return part
    choice = None if isinstance(options.model, FreeSettings) else options.model
    model = starting_model(choice, corpus.phones, voice.model if voice else None)
    try:
        fit = fitting.fit_model(
            model.to(options.device),
            corpus,
            options.loss,
            klatt=options.klatt(),
            optimiser=options.optimiser,
            steps=options.corpus_steps,
            method=options.method,
            start=options.start,
            sources=options.preset == "full",
            heldout={take.name for take in takes if take.name in job.held_out},
            given_first_vowel=options.given_first_vowel,
            predict_sound=options.scores_sound,
            seed=options.seed,
        )
    except InputError as error:
        part.skip(InputError(take.path, error.cause) for take in takes)
        return part
    model.cpu()
    advance(FITTING_SHARE)

    for name in fit.recordings:
        try:
            _finish_recording(job, part, name, fit)
        except InputError as error:
            part.skip([error])
        advance(WRITING_SHARE / len(takes))
    part.losses = {stage: curve.tolist() for stage, curve in fit.losses.items()}
    part.parameters = fit.parameter_count
    part.estimates = [astuple(estimate) for estimate in fit.estimates]
    part.model = models_document({speaker: fit.model})
    part.model["voice"] = vars(_rendering(voice, options))
    if options.out is not None:
        part.sections = [(own.title, own.blocks) for own in speaker_sections(speaker, fit)]
    return part


def check_condition(corpus: Sequence[Input], options: FitOptions) -> None:
    """Refuse a condition that cannot be compared."""


def outputs(speakers: Collection[str], options: FitOptions) -> list[str]:
    """The files that a fit of models adds to the run folder."""
    return [PARAMETERS_FILE, MODEL_FILE, *rule_files(speakers, options).values()]


def with_formant_scores(scores: Sequence[Score], parts: Sequence[Part]) -> list[Score]:
    """The run's scores, with those in Hz."""
    return list(scores)


def sections(result: FitResult) -> list[Section]:
    """What the report says of all the speakers' models together."""
    return []


def rule_files(speakers: Collection[str], options: FitOptions) -> dict[str, str]:
    """Where each speaker's fitted rules go, if it is a rule file that is fitted."""
    if options.voice is None or voice_path(options.voice).suffix != ".rules":
        return {}
    if not isinstance(options.model, FreeSettings):  # another model, which only starts from it
        return {}
    if len(speakers) == 1 and options.shards == 1:
        return dict.fromkeys(speakers, "voice.rules")
    return {speaker: f"rules/{quote(speaker, safe=' ')}.rules" for speaker in speakers}


def with_models(result: FitResult, parts: Sequence[Part], job: Job) -> FitResult:
    """Write ``parameters.csv`` and ``model.json``, and add what they hold to the result."""
    options = job.options
    fitted = {part.speaker: part for part in parts if part.model}
    if not fitted:
        return result
    document = join_models([part.model for part in fitted.values()])
    models = {name: model_from(document, MODEL_FILE, speaker=name) for name in fitted}
    estimates = {name: [Estimate(*row) for row in part.estimates] for name, part in fitted.items()}
    if options.out is not None:
        write_parameters(options.out / PARAMETERS_FILE, estimates)
        write_model_file(options.out / MODEL_FILE, document)
        for speaker, file in rule_files([part.speaker for part in parts], options).items():
            if isinstance(model := models.get(speaker), RuleModel):
                write_text(options.out / file, rule_text(model))
    return replace(result, models=models, estimates=estimates)


def _starting_voice(voice: str, speaker: str) -> Voice:
    """The voice's only speaker or, if it has several, the one of this name."""
    try:
        return load_voice(voice)
    except InputError:
        return load_voice(voice, speaker=speaker)


def _rendering(voice: Voice | None, options: FitOptions) -> VoiceSettings:
    """How ``say`` is to speak the model: as its starting voice, with the pulse it was fitted to."""
    settings = replace(voice.settings, summary="") if voice else VoiceSettings()
    return replace(settings, source=options.source) if options.preset == "full" else settings


def _finish_recording(job: Job, part: Part, name: str, fit: ModelFit) -> None:
    speech, controls = fit.recordings[name].speech, fit.controls(name)
    visible = visible_formants(speech.samples, controls.formants_hz[0])
    tracks = finishing.as_tracks(job.options, controls, {"visible_formants": np.asarray(visible)})
    (sound,) = finishing.resynthesise(job.options, [speech], [tracks])
    phones = {phone.symbol: phone for phone in fit.model.phones}
    finishing.keep(job, part, finishing.Fitted(speech, tracks, sound), phones)
    if name in fit.predicted:
        errors = finishing.errors(job.options, speech, fit.predicted[name], whole=True)
        part.score(name, errors | {"harmonic_db": fit.heldout_errors[name]})
