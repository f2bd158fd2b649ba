"""The articulator model of durations.

Shiga, Matsuura & Nitta, "Segmental duration control based on an articulatory model".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from diffsynth.models.parameters import Axis, ParameterTable, by_phone
from diffsynth.models.parametric import ParametricModel
from diffsynth.timing.batch import SentenceBatch, make_batch
from diffsynth.timing.inventory import PHONES, starting_hold_s, starting_ranges
from diffsynth.timing.organs import ORGANS, Ranges, give_commands, positions
from diffsynth.timing.sentence import Sentence

STARTING_RATES_PER_S = (90.0, 60.0, 110.0, 70.0)  # ours: the tongue tip is quick, the jaw slow
STARTING_SILENCES_S = (0.25, 0.15)
REFERENCE_MORA_S = 0.12  # the tempo at which a hold lasts exactly D_min
STRETCH = (0.6, 1.4)  # of that tempo; outside this, holds stay as they are and only vowels change
MAX_EFFECT = 4.0  # far beyond any fit, and keeps a sum of many cues from overflowing
EFFECT_SDS = (0.08, 0.05, 0.5)  # priors of a cue's effects on log hold, log interval and logit

# Wide enough for any fit, and narrow enough to keep every duration finite.
RATE_PER_S = (1.0, 1e4)
LENGTH_MS = (0.001, 1e7)
SHARE = (1e-6, 1 - 1e-6)
EFFECT = (-5.0, 5.0)


@dataclass(frozen=True)
class Schedule:
    """Times in each slot of a batch, counted from that slot's command."""

    boundary_s: Tensor
    arrival_s: Tensor
    next_command_s: Tensor


class ArticulatorModel(ParametricModel):
    """Phone durations, differentiable in every coefficient and rate.

    With the default arguments, this is the model of Shiga, Matsuura & Nitta, "Segmental duration
    control based on an articulatory model". It is read, frozen and tied as a trajectory model is.

    Args:
        cues: The contexts that have effects; see ``name_cues``. Each scales its phone's hold and
            its mora's interval, and moves its phone's boundary.
        tempo: Whether the holds of consonants start out in proportion to the mora interval.
        limits: Whether the organs take time to move.

    Attributes:
        rate: Each organ's ``alpha``, per second.
        position: Each organ's ``A_inh`` in each phone.
        below, above: How far its range reaches, as shares of the way to 0 and to 1.
        hold: Each phone's ``D_min``, in ms.
        boundary: Where each phone's label begins, between its command and its arrival.
        elasticity: The power of the tempo by which each phone's hold stretches.
        tokens: How often each phone was seen in fitting. One never seen has its starting values.
        silences_s: The length of the silence around a sentence, and of a pause inside it.

    Examples:
        >>> from diffsynth.timing import read_sentence
        >>> model = ArticulatorModel()
        >>> durations_s = model(model.batch([read_sentence("take.TextGrid").sentence]))
        >>> durations_s.shape  # silence, a, b, a, silence
        torch.Size([5])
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
        phones = by_phone(list(PHONES.values()), lambda phone: True)
        organs, named = Axis("context", ORGANS), Axis("context", tuple(cues))

        def table(
            start: Any, ends: tuple[float, float], *axes: Axis, **kind: Any
        ) -> ParameterTable:
            kind.setdefault("prior_sd", 1)
            return ParameterTable(start, *axes, low=ends[0], high=ends[1], **kind)

        self.below, self.position, self.above = (
            table(start, SHARE, phones, organs, link="logit")
            for start in range_shares(Ranges(*ranges.unbind(-1)))
        )
        self.hold = table(1000 * holds_s, LENGTH_MS, phones, unit="ms", link="log")
        self.rate = table(1.0, RATE_PER_S, organs, unit="1/s", link="log")
        self.rate.move_to(STARTING_RATES_PER_S)  # from 1, so that it is `log_rates_per_s`
        self.boundary = table(0.5, SHARE, phones, link="logit")
        elastic = [float(tempo and phone.is_consonant) for phone in PHONES.values()]
        self.elasticity = table(elastic, EFFECT, phones)
        self.hold_effect, self.interval_effect, self.boundary_effect = (
            table(0.0, EFFECT, named, prior_sd=sd) for sd in EFFECT_SDS
        )
        self.register_buffer("tokens", torch.zeros(len(PHONES), dtype=torch.long))
        self.register_buffer("silences_s", torch.tensor(STARTING_SILENCES_S))

    @property
    def ranges(self) -> Ranges:
        """Every phone's ranges, with ``0 < low < target < high < 1`` by construction."""
        below, target, above = self.below(), self.position(), self.above()
        return Ranges(target * (1 - below), target, target + (1 - target) * above)

    @property
    def log_rates_per_s(self) -> Tensor:
        """The parameter that holds the organs' rates, ``(4,)``."""
        return self.rate.change

    @property
    def effects(self) -> tuple[ParameterTable, ParameterTable, ParameterTable]:
        """Each cue's effects on a log hold, a log interval and a boundary's logit."""
        return self.hold_effect, self.interval_effect, self.boundary_effect

    def batch(self, sentences: Sequence[Sentence]) -> SentenceBatch:
        """Lay out sentences for ``forward``, on the model's device."""
        return make_batch(sentences, self.cue_rows).to(self.tokens.device)

    def forward(self, batch: SentenceBatch) -> Tensor:
        """The duration in seconds of every phone, sentence after sentence."""
        times = self.schedule(batch)
        spoken_s = times.next_command_s - times.boundary_s + times.boundary_s.roll(-1)
        return torch.cat([spoken_s, self.silences_s])[batch.slots]

    @torch.no_grad()
    def movements(self, sentence: Sentence, time_s: Tensor) -> Tensor:
        """Where the four organs are, from 0 (shut) to 1 (open), until a sentence's first pause.

        Args:
            time_s: From the start of the first spoken phone's label, ``(times,)``.

        Returns:
            ``(times, 4)``: the lips, the jaw, and the front and the back of the tongue.
        """
        batch = self.batch([sentence])
        times, target = self.schedule(batch), self.ranges.target
        run = slice(int((batch.rows == 0).nonzero()[0]) + 1)  # it ends by returning to silence
        gaps_s = times.next_command_s[run]
        commands_s = gaps_s.cumsum(0) - gaps_s - times.boundary_s[0]
        return positions(time_s, commands_s, target[batch.rows[run]], target[0], self.rate())

    def schedule(self, batch: SentenceBatch) -> Schedule:
        """When each phone is commanded, begins and is reached."""
        by_cue = torch.stack([table() for table in self.effects], 1)
        effects = embedding_bag(batch.cues, by_cue, batch.cue_starts, mode="sum")
        on_hold, on_mora, on_boundary = effects.clamp(-MAX_EFFECT, MAX_EFFECT).unbind(1)

        # The moras of a phrase share out its planned time: equally, if there are no cues.
        weights = batch.moras * _total(on_mora, batch.mora).clamp(-MAX_EFFECT, MAX_EFFECT).exp()
        has_moras = _total(batch.moras, batch.phrase) > 0
        total = torch.where(has_moras, _total(weights, batch.phrase), 1)
        beat_s = torch.where(has_moras, batch.planned_s[batch.phrase] / total, REFERENCE_MORA_S)
        stretch = (beat_s / REFERENCE_MORA_S).clamp(*STRETCH)
        holds_s = self.hold()[batch.rows] / 1000 * on_hold.exp()
        holds_s = holds_s * stretch ** self.elasticity()[batch.rows]

        ranges = self.ranges
        packed = give_commands(
            ranges[batch.rows[batch.packing]],
            holds_s[batch.packing],
            (weights * beat_s)[batch.packing],
            ranges.target[0],
            self.rate(),
            batch.sizes,
            limits=self.limits,
        )
        arrival_s, next_s = (torch.empty_like(t).index_copy(0, batch.packing, t) for t in packed)
        share = (self.boundary().logit()[batch.rows] + on_boundary).sigmoid()
        return Schedule(share * arrival_s, arrival_s, next_s)


def range_shares(ranges: Ranges) -> Tensor:
    """The inverse of ``ArticulatorModel.ranges``: its ``below``, ``position`` and ``above``."""
    low, target, high = ranges.low, ranges.target, ranges.high
    return torch.stack([1 - low / target, target, (high - target) / (1 - target)])


def _total(values: Tensor, groups: Tensor) -> Tensor:
    """For each value, the sum over its group."""
    return torch.zeros_like(values).index_add(0, groups, values)[groups]
