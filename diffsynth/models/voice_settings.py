"""How a stored model is spoken."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from pydantic import Field

from diffsynth.validation import ByLabel, checked


@checked
@dataclass(frozen=True)
class VoiceSettings:
    """The optional ``voice`` object of a ``model.json``, or ``voice`` block of a rule file.

    Attributes:
        summary: One line for the list of voices.
        source: The glottal pulse.
        update: When the controls change.
        mora_ms: The mora interval; if given, the articulators time this voice.
        aliases: Further spellings of its phones.
        allophones: The language whose rules choose among its allophones, such as ``T-coda``.
        geminates: Whether a doubled consonant is one long consonant, with one release.
        running_speech: A built-in voice that says words and stressed phones in this one's place.
    """

    summary: str = ""
    source: Literal["klglott88", "rosenberg", "lf"] = "klglott88"
    update: Literal["frame", "period"] = "frame"
    mora_ms: Annotated[float, Field(ge=10, le=2000)] | None = None
    aliases: ByLabel = field(default_factory=dict)
    allophones: Literal["english"] | None = None
    geminates: bool = False
    running_speech: str | None = None

    def refitted(self) -> "VoiceSettings":
        """Those of a fit that started from this voice, whose labels told no allophones apart."""
        return replace(self, summary="", allophones=None, running_speech=None)
