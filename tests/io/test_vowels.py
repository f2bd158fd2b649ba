import numpy as np
import pandas as pd
import pytest
import torch

from diffsynth.io.segments import Segment
from diffsynth.io.tracks import Tracks
from diffsynth.io.vowel_tables import write_vowels
from diffsynth.io.vowels import vowel_rows
from diffsynth.klatt.controls import Controls
from diffsynth.phones import read_phones


def test_each_vowel_is_measured_where_the_table_says(tmp_path):
    times_s = np.arange(200) / 200
    formants_hz = torch.tensor([300.0, 1000.0, 2000.0]) + 1000 * torch.tensor(times_s)[:, None]
    controls = Controls(f0_hz=120, formants_hz=formants_hz[None], bandwidths_hz=80)
    tracks = Tracks(controls, voiced=times_s < 0.6, extra={"confidence": times_s})
    spans = [(0, 0.1, "sp"), (0.1, 0.312, "AA1"), (0.312, 0.6, "S"), (0.7, 0.9, "IY0")]
    segments = [Segment(*span) for span in spans]
    phones = read_phones([segment.label for segment in segments])
    write_vowels(tmp_path / "vowels.csv", vowel_rows(tracks, segments, phones, file="take"))

    table = pd.read_csv(tmp_path / "vowels.csv")
    context = table[["previous_phone", "phone", "next_phone"]]
    assert context.to_numpy().tolist() == [["sil", "AA1", "S"], ["sil", "IY0", "sil"]]
    measures = table[["duration_s", "f0_hz", "f1_20_hz", "f2_50_hz", "f3_80_hz"]]
    assert measures.iloc[0].tolist() == pytest.approx([0.212, 120, 442.4, 1206, 2269.6])
    assert table["confidence"][0] == pytest.approx(0.206, abs=0.003)
    assert measures.iloc[1, 1:].isna().all()  # devoiced, so there is nothing to measure
