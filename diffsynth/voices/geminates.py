"""Long consonants: written twice, or after Open JTalk's ``cl``, which has no sound of its own."""

from collections.abc import Sequence
from itertools import pairwise

from diffsynth.phones import Phone


def join_geminates(
    phones: Sequence[Phone], edges_s: Sequence[float], *, doubled: bool = False
) -> tuple[list[str], list[float]]:
    """The symbols and boundaries to render, with each ``cl`` made part of its consonant.

    Args:
        doubled: Join a consonant to its repeat, or to its own aspirate, as well.
    """
    joined = {
        index
        for index, (first, second) in enumerate(pairwise(phones))
        if second.is_consonant
        and (first.symbol == "cl" or (doubled and first.ipa == second.ipa.rstrip("ʰʱ")))
    }
    return (
        [phone.symbol for index, phone in enumerate(phones) if index not in joined],
        [edge_s for index, edge_s in enumerate(edges_s) if index - 1 not in joined],
    )
