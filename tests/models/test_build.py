import pytest
import torch

from diffsynth.errors import DiffsynthError
from diffsynth.models.build import starting_model
from diffsynth.phones import read_phones


def moved(model, name):
    """A table's values by (phone, formant), after every free value has been changed."""
    model.constrain()
    table = model.tables()[name]
    table.change.data = torch.linspace(0.1, 0.5, len(table.change))
    return {tuple(labels.values()): table()[index].item() for index, labels in table.entries()}


def test_a_frozen_value_stays_and_the_rest_move(make):
    values = moved(make({"name": "locus", "freeze": ["locus_slope/b/2:0.75"]}), "locus_slope")
    assert values.pop(("b", "2")) == 0.75
    assert len(set(values.values())) == len(values) == 8


def test_values_tied_across_phones_move_as_one(make):
    values = moved(make({"name": "locus", "tie": ["time_constant/phones"]}), "time_constant")
    assert values["b", "1"] == values["d", "1"] == values["m", "1"] != values["b", "2"]


@pytest.mark.parametrize(
    ("setting", "rule", "message"),
    [
        ("freeze", "locus_slop", "did you mean 'locus_slope'"),
        ("freeze", "locus_slope/a", "phone 'a' is not one of: b d m"),
        ("freeze", "locus_slope/*/4", "formant '4' is not one of: 1 2 3"),
        ("freeze", "time_constant:0", "must be from 2 to 400"),
        ("tie", "target/contexts", "not one of: phones formants"),
    ],
)
def test_a_bad_rule_is_named(make, setting, rule, message):
    with pytest.raises(DiffsynthError, match=message):
        make({"name": "locus", setting: [rule]})


def test_a_target_must_be_a_trajectory_model(make):
    with pytest.raises(DiffsynthError, match="is not a TrajectoryModel"):
        make({"_target_": "torch.nn.Linear"})


def test_a_voice_lends_its_values_to_phones_written_in_another_alphabet(make):
    voice = make("locus", target={"i": [290, 2345]}, locus_slope={"d": 0.33})
    model = starting_model(None, list(read_phones(["IY1", "D"]).values()), voice)
    place = {phone.ipa: index for index, phone in reversed(list(enumerate(model.phones)))}
    assert model.phones[place["d"]].symbol != "d"
    assert model.target()[place["i"], 1] == 2345
    assert model.locus_slope()[place["d"], 1].item() == pytest.approx(0.33)
    assert set(voice.phones) <= set(model.phones)
