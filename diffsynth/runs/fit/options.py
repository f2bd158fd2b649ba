"""The settings of ``fit``, with each config group made into what it describes."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import torch
from torch import nn

from diffsynth.analysis.voicing import F0Range
from diffsynth.config import choose, instantiate, options_of
from diffsynth.errors import DiffsynthError
from diffsynth.fitting.settings import CorpusSettings
from diffsynth.klatt.devices import find_device
from diffsynth.klatt.synthesizer import Klatt, klatt_for
from diffsynth.optimise import Optimiser
from diffsynth.resynthesis.refine import RefineSettings
from diffsynth.tracking.settings import FreeSettings, PriorSettings

HELDOUT_SHARE = 0.2


@dataclass(frozen=True)
class FitOptions:
    """`diffsynth.fit` describes each.

    Attributes:
        record: All the settings as plain data, for the run's ``config.yaml``.
        model: The settings of free tracks, or a trajectory model's config.
    """

    record: Mapping[str, Any]
    model: FreeSettings | Mapping[str, Any]
    loss: nn.Module
    prior: PriorSettings
    optimiser: Optimiser
    refine: RefineSettings
    corpus: CorpusSettings
    device: torch.device

    out: Path | None
    preset: str
    voice: str | None
    tier: str | None
    channel: int | None
    alphabet: str
    classes: Mapping[str, str]
    f0_min_hz: float | None
    f0_max_hz: float | None
    engine: str
    render_engine: str | None
    source: str
    heldout: float | None
    heldout_names: str | None
    shards: int
    shard: int
    seed: int

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "FitOptions":
        """From the command's arguments."""
        if settings["shard"] >= settings["shards"]:
            raise DiffsynthError(f"shard must be less than shards, which is {settings['shards']}")
        F0Range.of(settings["f0_min_hz"], settings["f0_max_hz"])
        usual = {"model": "free", "prior": "speech", "optimiser": "adam", "refine": "default"}
        groups = {name: choose(name, settings[name], default) for name, default in usual.items()}
        no_model = groups["model"]["_target_"] == options_of("model")["free"]["_target_"]
        is_free = no_model and settings["voice"] is None
        loss = settings["loss"] or ("bands" if is_free else "harmonic")
        groups["loss"] = choose("loss", loss, "bands")
        record = {**settings, **groups, "classes": dict(settings["classes"])}
        made = {name: instantiate(name, groups[name]) for name in ("loss", "prior", "refine")}
        instantiate("optimiser", groups["optimiser"], [{"params": [torch.zeros(1)]}])  # a trial
        made |= {
            "record": record,
            "model": instantiate("model", groups["model"]) if no_model else groups["model"],
            "optimiser": instantiate("optimiser", groups["optimiser"], _partial_=True),
            "corpus": CorpusSettings(**{f.name: record[f.name] for f in fields(CorpusSettings)}),
            "device": find_device(settings["device"]),
        }
        return cls(**{item.name: (record | made)[item.name] for item in fields(cls)})

    def klatt(self, engine: str | None = None) -> Klatt:
        """The synthesizer, on the fit's engine unless another is named."""
        return klatt_for(self.device, engine or self.engine, source=self.source, seed=self.seed)

    @property
    def is_free(self) -> bool:
        """Whether each recording gets tracks of its own, with no parameters shared."""
        return isinstance(self.model, FreeSettings) and self.voice is None

    @property
    def scores_sound(self) -> bool:
        """Whether held-out recordings are also spoken, which takes a second fit of the sources."""
        asked = self.heldout is not None or self.heldout_names is not None
        return asked and self.preset == "full"

    @property
    def heldout_share(self) -> float:
        """`heldout`, or its default. Free tracks take a second fit to score, so only if asked."""
        if self.heldout is not None:
            return self.heldout
        return 0.0 if self.is_free else HELDOUT_SHARE
