import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

from diffsynth.errors import DiffsynthError
from diffsynth.validation import ByLabel, Several, Text, checked


@checked
@dataclass(frozen=True)
class Tube:
    length_cm: Annotated[float, Field(ge=5, le=30)] = 17.5
    sections: int = 4
    source: Literal["pulse", "noise"] = "pulse"
    out: Path | None = None
    tier: Text | None = None
    edges_hz: Several[float] = ()
    classes: ByLabel | None = None


def test_values_take_the_type_of_their_annotation():
    tube = Tube(np.float32(15), np.int64(2), out="run", tier=2, edges_hz=3)
    assert tube == Tube(15.0, 2, out=Path("run"), tier="2", edges_hz=(3.0,))
    assert type(tube.length_cm) is float and Tube(tier=Path("a")).tier == "a"


def test_a_mapping_can_be_one_text_with_length_marks():
    assert Tube(classes="{a::vowel, ř:liquid}").classes == {"a:": "vowel", "ř": "liquid"}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sorce": "pulse"}, "unknown setting 'sorce'; did you mean 'source'?"),
        ({"source": "nose"}, "unknown source 'nose'; did you mean 'noise'?"),
        ({"length_cm": 99}, "length_cm must be from 5 to 30, not 99"),
        ({"length_cm": math.nan}, "length_cm must be a finite number, not nan"),
        ({"sections": 1.5}, "sections must be a valid integer"),
        ({"sections": True}, "sections must be a number, not True"),
        ({"out": 3}, "out is not a valid path"),
    ],
)
def test_a_bad_value_is_named(values, message):
    with pytest.raises(DiffsynthError) as caught:
        Tube(**values)
    assert str(caught.value).startswith(message)
