"""Making a model from its settings, and freezing or tying its parameters as they ask."""

import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from diffsynth.config import NOT_ARGUMENTS, choose, locate, options_of
from diffsynth.errors import DiffsynthError, unknown_name
from diffsynth.models.base import TrajectoryModel, named_tables
from diffsynth.models.parameters import ParameterTable
from diffsynth.phones import Phone

_FREEZE = re.compile(r"(?P<place>.*?)(:(?P<value>[-+]?\d*\.?\d+))?")


def build_model(choice: Any, phones: Sequence[Phone]) -> TrajectoryModel:
    """A model with default values, none of them frozen or tied yet.

    Args:
        choice: A name in ``conf/model``, or a mapping with a ``name`` or a ``_target_``.
    """
    if not isinstance(choice, str | Mapping):
        raise DiffsynthError(f"model must be a name or a mapping, not {choice!r}")
    settings = choose("model", choice, "locus")
    cls = locate(settings["_target_"])
    if not (isinstance(cls, type) and issubclass(cls, TrajectoryModel)):
        raise DiffsynthError(f"_target_ {settings['_target_']!r} is not a TrajectoryModel")
    # Not by Hydra, which would also call any _target_ nested in a model.json's arguments.
    arguments = {k: v for k, v in settings.items() if k not in (*NOT_ARGUMENTS, "freeze", "tie")}
    try:
        inspect.signature(cls).bind(phones, **arguments)
    except TypeError as error:
        raise DiffsynthError(f"_target_ {settings['_target_']!r}: {error}") from None
    model = cls(phones, **arguments)
    model.settings = settings | {
        k: _listed(settings[k]) for k in settings.keys() & {"freeze", "tie"}
    }
    return model


def _listed(rules: Any) -> list[str]:
    return list(map(str, rules)) if isinstance(rules, list | tuple) else [str(rules)]


def starting_model(
    choice: Any, phones: Sequence[Phone], voice: TrajectoryModel | None
) -> TrajectoryModel:
    """The model that a fit to these phones starts from. It also keeps a voice's other phones.

    Args:
        choice: As for `build_model`. None means the voice's own.
    """
    if voice is None:
        return build_model(choice, phones)
    if choice is None:
        choice = voice.settings
    symbols = {phone.symbol for phone in phones}
    model = build_model(choice, [*phones, *(p for p in voice.phones if p.symbol not in symbols)])
    _inherit(model, voice)
    return model


def _inherit(model: TrajectoryModel, voice: TrajectoryModel) -> None:
    """Copy the values that a voice gives for parameters and phones that the model has too.

    Phones match by symbol or, failing that, by IPA. The two may be different kinds of model.
    """
    by_ipa = {phone.ipa: phone.symbol for phone in voice.phones}
    symbols = {phone.symbol for phone in voice.phones}
    theirs = {
        p.symbol: p.symbol if p.symbol in symbols else by_ipa.get(p.ipa, "") for p in model.phones
    }
    given = named_tables(voice)
    for name, table in named_tables(model).items():
        if name not in given:
            continue
        source, values = given[name](), table().detach()
        places = {tuple(labels.items()): index for index, labels in given[name].entries()}
        for index, labels in table.entries():
            key = tuple((axis, theirs.get(label, label)) for axis, label in labels.items())
            if key in places and (place := places[key]) in given[name].origins:
                values[index], table.known[index] = source[place].item(), True
                table.origins[index] = given[name].origins[place]
        table.set(values)


def constrain(model: TrajectoryModel) -> None:
    """Freeze and tie a model's parameters as its settings ask."""
    tables, arguments = named_tables(model), model.settings
    for rule in arguments.get("freeze", ()):
        _freeze(tables, rule)
    default_ties = options_of("model").get(arguments.get("name"), {}).get("tie", ())
    for rule in arguments.get("tie", ()):
        name, _, axis = rule.partition("/")
        if rule in default_ties and name not in tables:
            continue  # another setting has switched this parameter off
        table = _table(tables, name)
        axes = [f"{axis.name}s" for axis in table.axes]
        _check(f"model.tie: {rule}: axis", axis, axes)
        table.tie(axis.removesuffix("s"))


def _table(tables: Mapping[str, ParameterTable], name: str) -> ParameterTable:
    if name not in tables:
        raise unknown_name("parameter", name, tables)
    return tables[name]


def _check(kind: str, label: str, valid: Iterable[str]) -> None:
    if label not in (valid := list(valid)):
        raise DiffsynthError(f"{kind} {label!r} is not one of: {' '.join(valid) or '(none)'}")


def _freeze(tables: Mapping[str, ParameterTable], rule: str) -> None:
    parts = _FREEZE.fullmatch(rule)
    assert parts is not None  # the pattern matches anything
    name, *given = parts["place"].split("/")
    table = _table(tables, name)
    if len(given) > 2:
        raise DiffsynthError(f"model.freeze: {rule}: write NAME[/PHONE[/FORMANT]][:VALUE]")
    labels = {a: b for a, b in zip(("phone", "formant"), given, strict=False) if b != "*"}
    axes = {axis.name: axis.used for axis in table.axes}
    for axis, label in labels.items():
        _check(f"model.freeze: {rule}: {axis}", label, axes.get(axis, ()))
    where = table.select(**labels)
    if parts["value"] is not None:
        if not table.low <= float(parts["value"]) <= table.high:
            raise DiffsynthError(
                f"model.freeze: {rule}: {name} must be from {table.low:g} to {table.high:g}"
            )
        table.set(float(parts["value"]), where, origin="ours: set by model.freeze")
    table.freeze(where)
