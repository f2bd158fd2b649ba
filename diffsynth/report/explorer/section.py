"""The explorer as a section of a page: its tokens as data, its sound, and its scripts."""

import base64
import gzip
import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from diffsynth.errors import DiffsynthError
from diffsynth.io.corrections import FORMANT_COLUMNS, NOTE_COLUMNS, RANGE_HZ, Check
from diffsynth.io.vowel_tables import REFERENCE_TRACT_CM
from diffsynth.io.vowels import FORMANTS, VowelRow
from diffsynth.report import spectrogram
from diffsynth.report.explorer import sound
from diffsynth.report.explorer.doubt import Doubts
from diffsynth.report.page import Section, render

CONTEXT_S = 0.08, 0.4
"""On each side of a vowel, its word is heard for at least the first and at most the second."""
LONGEST_HEARD_S = 5.0  # a longer "vowel" is a fault of the labels, and would crowd out the rest
LEAST_SOUND_BYTES = 5_000_000  # even if the tokens of many hours leave no room
TRACK_STEP_HZ = 10  # finer than a pixel

_FOLDER = Path(__file__).parent
_SCRIPTS = ("checks.js", "sound.js", "plots.js", "chart.js", "token.js", "main.js")
_SCRIPT_BYTES = 200_000  # the scripts, the markup and the sound's index, with room to spare
_COPIED = (
    *("token", "file", "speaker", "phone", "previous_phone", "next_phone", "word", "start_s"),
    *("end_s", "f0_hz", "confidence", "overlap", "tract_length_cm"),
)


class Context(NamedTuple):
    """What the page needs of a token beyond its row.

    Attributes:
        word_start_s, word_end_s: Those of the vowel itself, if its word is not known.
        rivals_hz: As `FormantFit.rivals` gives them.
    """

    word_start_s: float
    word_end_s: float
    rivals_hz: Sequence[Sequence[Sequence[float]]] = ()


def explorer_section(
    rows: Sequence[VowelRow],
    contexts: Mapping[str, Context],
    recordings: sound.Recordings,
    *,
    checks: Mapping[int, Check],
    unmatched: Sequence[Check],
    file_name: str,
    most_bytes: int,
) -> Section:
    """The chart, the list of doubtful tokens, and the view of one token.

    Args:
        rows: The tokens as they were measured.
        contexts: By the token's name.
        recordings: By name, a function that opens each.
        checks: Earlier verdicts, by the row's index.
        unmatched: Earlier verdicts on no row, which the page saves again as they are.
        file_name: Of the corrections that the page saves.
        most_bytes: The room for the whole section.
    """
    known = [contexts.get(row.token) or Context(row.start_s, row.end_s) for row in rows]
    windows = [(row.file, _tiles(row, own)) for row, own in zip(rows, known, strict=True)]
    doubts = Doubts.of(rows)
    earlier = {
        "checks": {index: _check(check) for index, check in checks.items()},
        "unmatched": list(map(_check, unmatched)),
    }
    tokens = _packed(
        {
            "columns": _columns(rows, known, doubts, [tiles for _, tiles in windows]),
            "corpus": _digest([(r.token, r.phone, r.end_s, r.intensity_db) for r in rows]),
            "revision": _digest(earlier),
            "fileName": file_name,
            "formantColumns": FORMANT_COLUMNS,
            "noteColumns": NOTE_COLUMNS,
            "rangeHz": RANGE_HZ,
            "referenceTractCm": REFERENCE_TRACT_CM,
            "trackStepHz": TRACK_STEP_HZ,
            **earlier,
        }
    )
    room = most_bytes - len(tokens) - len(_plotly()) - _SCRIPT_BYTES
    order = np.argsort(-doubts.total, kind="stable").tolist()
    sounds = sound.embed_sounds(windows, order, recordings, max(room, LEAST_SOUND_BYTES))
    script = "\n".join((_FOLDER / name).read_text("utf-8") for name in _SCRIPTS)
    parts = _plotly(), tokens, _packed(_sound_index(sounds)), sounds.packs, Markup(script)
    return Section("Vowels", [render("explorer", *parts, template="explorer/explorer.html")])


def _tiles(row: VowelRow, context: Context) -> range:
    before_s = min(max(row.start_s - context.word_start_s, CONTEXT_S[0]), CONTEXT_S[1])
    after_s = min(max(context.word_end_s - row.end_s, CONTEXT_S[0]), CONTEXT_S[1])
    end_s = min(row.end_s, row.start_s + LONGEST_HEARD_S) + after_s
    return sound.tiles_between(row.start_s - before_s, max(end_s, CONTEXT_S[0]))


def _columns(
    rows: Sequence[VowelRow], contexts: Sequence[Context], doubts: Doubts, tiles: Sequence[range]
) -> dict[str, list[Any]]:
    def track(row: VowelRow, number: int) -> list[int]:
        return [round((hz or 0) / TRACK_STEP_HZ) for hz in row.track.get(f"f{number}_hz", ())]

    return {name: [getattr(row, name) for row in rows] for name in _COPIED} | {
        "measured": [[getattr(row, name) for name in FORMANT_COLUMNS] for row in rows],
        "errors": [[round(getattr(row, f"f{n}_50_se_hz") or 0) for n in FORMANTS] for row in rows],
        "tracks": [[track(row, n) for n in FORMANTS] for row in rows],
        "rivals": [
            [[point[n - 1] for n in FORMANTS for point in rival] for rival in own.rivals_hz]
            for own in contexts
        ],
        "distance": doubts.distance.round(1).tolist(),
        "uncertainty": doubts.uncertainty.round(2).tolist(),
        "doubt": doubts.total.round(4).tolist(),
        "tiles": [(own.start, len(own)) for own in tiles],
    }


def _sound_index(sounds: sound.Sounds) -> dict[str, Any]:
    return {
        "firsts": sounds.firsts,
        "steps": sounds.steps,
        "rateHz": sound.RATE_HZ,
        "tileSamples": sound.TILE_SAMPLES,
        "packTiles": sound.PACK_TILES,
        "emphasis": sound.EMPHASIS,
        "topHz": spectrogram.TOP_HZ,
        "windowS": spectrogram.WINDOW_S,
        "colours": spectrogram.TRACK_COLOURS,
    }


def _check(check: Check) -> dict[str, Any]:
    values = [check.formants_hz.get(name) for name in FORMANT_COLUMNS]
    return {"token": check.token, "verdict": check.verdict, "values": values, "notes": check.notes}


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _packed(data: object) -> str:
    return _compressed(json.dumps(data, separators=(",", ":"), allow_nan=False).encode())


def _compressed(content: bytes) -> str:
    """Gzip in base 64, which no label can break out of. Higher levels save little, and slowly."""
    return base64.b64encode(gzip.compress(content, compresslevel=1, mtime=0)).decode()


@cache
def _plotly() -> str:
    """plotly.js, from the Python package, which is too slow to import for one file."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise DiffsynthError("the report's vowel chart needs plotly; pip install plotly")
    return _compressed((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes())
