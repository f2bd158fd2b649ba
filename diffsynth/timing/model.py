"""The articulator model of durations.

Shiga, Matsuura & Nitta, "Segmental duration control based on an articulatory model".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from diffsynth.timing.batch import SentenceBatch, make_batch
from diffsynth.timing.inventory import PHONES, starting_hold_s, starting_ranges
from diffsynth.timing.organs import Ranges, give_commands
from diffsynth.timing.sentence import Sentence

STARTING_RATES_PER_S = (90.0, 60.0, 110.0, 70.0)  # ours: the tongue tip is quick, the jaw slow
STARTING_SILENCES_S = (0.25, 0.15)
REFERENCE_MORA_S = 0.12  # the tempo at which a hold lasts exactly D_min
STRETCH = (0.6, 1.4)  # of that tempo; outside this, holds stay as they are and only vowels change
MAX_EFFECT = 4.0  # far beyond any fit, and keeps a sum of many cues from overflowing


@dataclass(frozen=True)
class Schedule:
    """Times in each slot of a batch, counted from that slot's command."""

    boundary_s: Tensor
    arrival_s: Tensor
    next_command_s: Tensor


class ArticulatorModel(nn.Module):
    """Phone durations, differentiable in every coefficient and rate.

    With the default arguments, this is the paper's model.

    Args:
        cues: The contexts that have effects; see ``name_cues``. Each scales its phone's hold and
            its mora's interval, and moves its phone's boundary.
        tempo: Whether the holds of consonants start out in proportion to the mora interval.
        limits: Whether the organs take time to move.

    Attributes:
        boundary_logits: Where each phone's label begins, between its command and its arrival.
        elasticities: The power of the tempo by which each phone's hold stretches.
        tokens: How often each phone was seen in fitting. One never seen has its starting values.
        silences_s: The length of the silence around a sentence, and of a pause inside it.
    """

    tokens: Tensor
    silences_s: Tensor

    def __init__(
        self, *, cues: Sequence[str] = (), tempo: bool = False, limits: bool = True
    ) -> None:
        super().__init__()
        self.cue_rows = {cue: row for row, cue in enumerate(cues)}
        self.limits = limits
        ranges = torch.tensor([starting_ranges(phone) for phone in PHONES.values()])
        holds_s = torch.tensor([starting_hold_s(phone) for phone in PHONES.values()])
        self.range_logits = nn.Parameter(range_logits(Ranges(*ranges.unbind(-1))))
        self.log_holds_s = nn.Parameter(holds_s.log())
        self.log_rates_per_s = nn.Parameter(torch.tensor(STARTING_RATES_PER_S).log())
        self.boundary_logits = nn.Parameter(torch.zeros(len(PHONES)))
        elastic = [tempo and phone.is_consonant for phone in PHONES.values()]
        self.elasticities = nn.Parameter(torch.tensor(elastic).float())
        self.effects = nn.Parameter(torch.zeros(len(cues), 3))
        self.register_buffer("tokens", torch.zeros(len(PHONES), dtype=torch.long))
        self.register_buffer("silences_s", torch.tensor(STARTING_SILENCES_S))

    @property
    def ranges(self) -> Ranges:
        """Every phone's ranges, with ``0 < low < target < high < 1`` by construction."""
        below, target, above = self.range_logits.sigmoid()
        return Ranges(target * (1 - below), target, target + (1 - target) * above)

    def batch(self, sentences: Sequence[Sentence]) -> SentenceBatch:
        """Lay out sentences for ``forward``, on the model's device."""
        return make_batch(sentences, self.cue_rows).to(self.tokens.device)

    def forward(self, batch: SentenceBatch) -> Tensor:
        """The duration in seconds of every phone, sentence after sentence."""
        times = self.schedule(batch)
        spoken_s = times.next_command_s - times.boundary_s + times.boundary_s.roll(-1)
        return torch.cat([spoken_s, self.silences_s])[batch.slots]

    def schedule(self, batch: SentenceBatch) -> Schedule:
        """When each phone is commanded, begins and is reached."""
        effects = embedding_bag(batch.cues, self.effects, batch.cue_starts, mode="sum")
        on_hold, on_mora, on_boundary = effects.clamp(-MAX_EFFECT, MAX_EFFECT).unbind(1)

        # The moras of a phrase share out its planned time: equally, if there are no cues.
        weights = batch.moras * _total(on_mora, batch.mora).clamp(-MAX_EFFECT, MAX_EFFECT).exp()
        has_moras = _total(batch.moras, batch.phrase) > 0
        total = torch.where(has_moras, _total(weights, batch.phrase), 1)
        beat_s = torch.where(has_moras, batch.planned_s[batch.phrase] / total, REFERENCE_MORA_S)
        stretch = (beat_s / REFERENCE_MORA_S).clamp(*STRETCH)
        holds_s = (self.log_holds_s[batch.rows] + on_hold).exp()
        holds_s = holds_s * stretch ** self.elasticities[batch.rows]

        ranges = self.ranges
        packed = give_commands(
            ranges[batch.rows[batch.packing]],
            holds_s[batch.packing],
            (weights * beat_s)[batch.packing],
            ranges.target[0],
            self.log_rates_per_s.exp(),
            batch.sizes,
            limits=self.limits,
        )
        arrival_s, next_s = (torch.empty_like(t).index_copy(0, batch.packing, t) for t in packed)
        share = (self.boundary_logits[batch.rows] + on_boundary).sigmoid()
        return Schedule(share * arrival_s, arrival_s, next_s)


def range_logits(ranges: Ranges) -> Tensor:
    """The inverse of ``ArticulatorModel.ranges``."""
    low, target, high = ranges.low, ranges.target, ranges.high
    return torch.stack([1 - low / target, target, (high - target) / (1 - target)]).logit()


def _total(values: Tensor, groups: Tensor) -> Tensor:
    """For each value, the sum over its group."""
    return torch.zeros_like(values).index_add(0, groups, values)[groups]
