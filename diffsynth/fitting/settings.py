"""How a trajectory model is fitted to a speaker's recordings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CorpusSettings:
    """`diffsynth.fit` describes each."""

    method: str = "one_step"
    start: str = "free"
    corpus_steps: int = 60
    given_first_vowel: bool = False
