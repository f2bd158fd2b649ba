"""Settings in a rule file that belong to the model's own tables: sources, noise and prosody."""

from collections.abc import Mapping, Sequence

import torch

from diffsynth.errors import unknown_name
from diffsynth.models.parameters import ParameterTable
from diffsynth.rules.program import DURATION, PHONEME, Program
from diffsynth.rules.syntax import Fact, RuleError, Setting

TABLE_NAMES = {DURATION: "typical_duration"}
"""Where a rule file's word differs from the table's."""


def set_sounds(
    program: Program, tables: Mapping[str, ParameterTable], names: Sequence[str]
) -> None:
    """Put a file's values into the tables. A later statement overrides an earlier one.

    Args:
        names: The file's name for each of the model's phones.
    """
    for name, place in program.cues[PHONEME].items():
        if name in tables and _has_axis(tables[name], "phone"):
            raise RuleError(place, f"{name} is built in, and the same in every context")
    for fact, setting in program.sounds:
        table = _table(program, tables, fact, setting)
        rows = _rows(table, names, fact, setting)
        columns = len(table.axes[-1].labels) if _has_axis(table, "formant") else 1
        if len(setting.numbers) > columns:
            raise RuleError(setting.name, f"too many numbers: {setting.name} takes {columns}")
        for column, number in enumerate(setting.numbers):
            if not table.low <= number.value <= table.high:
                wanted = f"from {table.low:g} to {table.high:g} {table.unit}".strip()
                raise RuleError(number.place, f"{setting.name} must be {wanted}")
            where = (rows[:, None] & (torch.arange(columns) == column)).view(table.start.shape)
            table.set(number.value, where, origin=program.origin(number, fact.tag))
            if number.fixed:
                table.freeze(where)


def _has_axis(table: ParameterTable, name: str) -> bool:
    return any(axis.name == name for axis in table.axes)


def _table(
    program: Program, tables: Mapping[str, ParameterTable], fact: Fact, setting: Setting
) -> ParameterTable:
    valid = {n: t for n, t in tables.items() if _has_axis(t, "phone") == bool(fact.objects)}
    name = TABLE_NAMES.get(setting.name, str(setting.name))
    if name not in valid:
        kind = "cue" if fact.objects else "numeric voice setting"
        cues = [DURATION, *program.cues[PHONEME]] if fact.objects else []
        raise RuleError(setting.name, unknown_name(kind, str(setting.name), [*valid, *cues]))
    return valid[name]


def _rows(
    table: ParameterTable, names: Sequence[str], fact: Fact, setting: Setting
) -> torch.Tensor:
    if not fact.objects:
        return torch.tensor([True])
    applies = dict(zip(names[::-1], table.axes[0].labels[::-1], strict=True))
    for name in fact.objects:
        if name in applies and applies[name] is None:
            raise RuleError(name, f"{setting.name} does not apply to {name}")
    return torch.tensor([name in fact.objects for name in names])
