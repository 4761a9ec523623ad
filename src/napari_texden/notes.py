"""What a run has to say. A note is a string with a code, and each front end names the switches in it its own way."""

import functools
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal, ParamSpec, TypeVar

Front = Literal["python", "shell", "viewer"]
_SWITCHES: dict[str, tuple[str, str, str]] = {
    "grain_specimen": ('pass grain="specimen"', "add --grain specimen", "set Grain to specimen"),
    "grain_noise": ('pass grain="noise"', "add --grain noise", "set Grain to noise"),
    "stripes": ("pass stripes=True", "add --stripes", "set Stripes to straight"),
    "rings": ('pass stripes="rings"', "add --stripes rings", "set Stripes to rings"),
    "no_stripes": ("leave out stripes=", "leave out --stripes", "set Stripes to keep"),
    "stripes_course": (
        "pass their angle, or the row and column of their centre, as stripes=",
        "give their angle, or their centre as ROW,COLUMN, after --stripes",
        "type their angle or their centre beside Stripes",
    ),
    "bidirectional": ("pass bidirectional=True", "add --bidirectional", "tick Bidirectional scan, under More options"),
    "volumetric": ("pass volumetric=True", "add --volumetric", "tick Volumetric"),
    "no_defects": ("pass defects=False", "add --no-defects", "untick Remove defects, under More options"),
    "background": (
        "mark empty background with noise=estimate_noise(image, where=mask)",
        "mark empty background with --background",
        "mark empty background in a layer, and choose it as Background, under More options",
    ),
    "twin": (
        "pass a second exposure as twin=",
        "give a second exposure with --twin",
        "choose a second exposure as Twin, under More options",
    ),
    "no_recipe": ("leave out recipe=", "leave out --recipe", "press Unload"),
    "overwrite": ("pass overwrite=True", "give --overwrite in place of --skip-existing", "press Replace"),
    "threshold": ("pass a value as threshold=", "give a value with --threshold", "type a threshold"),
    "local": ('pass threshold="local"', "add --threshold local", "set Threshold to Local"),
    "raw": (
        "pass it as the image",
        "give it as the input of measure, or as --raw of segment",
        "open it and choose it under intensities from",
    ),
    "colour_axes": (
        "For colour, pass axes='YXS', and for channels axes='YXC'",
        "For colour, pass --axes YXS, and for channels --axes YXC",
        "For colour or channels, press Edit beside the axes",
    ),
}
"""In the order of :data:`Front`."""
_P = ParamSpec("_P")
_R = TypeVar("_R")


class Note(str):
    """A sentence, and its remedy as worded for Python. ``code`` names its kind, and stays when the words change."""

    code: str
    finding: str
    remedy: str
    """With switches in braces."""
    doubt: bool
    """Whether the result may be wrong. Then it is also a warning."""

    def __new__(cls, code: str, finding: str, remedy: str = "", doubt: bool = False) -> "Note":
        note = super().__new__(cls, _worded(finding, remedy, "python"))
        note.code, note.finding, note.remedy, note.doubt = code, finding, remedy, doubt
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.finding, self.remedy, self.doubt


def _worded(finding: str, remedy: str, front: Front) -> str:
    column = ("python", "shell", "viewer").index(front)
    return f"{finding} {remedy.format_map({name: words[column] for name, words in _SWITCHES.items()})}".rstrip()


def worded(note: str, front: Front) -> str:
    """A note as a front end shows it. Other text stays as it is."""
    return _worded(note.finding, note.remedy, front) if isinstance(note, Note) else note


def labelled(label: str, note: Any) -> Any:
    """A note, or other text, with what it is about before it."""
    return Note(note.code, label + note.finding, note.remedy, note.doubt) if isinstance(note, Note) else label + note


def said(notes: Iterable[Note], front: Front, *, doubts: bool) -> list[str]:
    """The doubts among the notes, or else the rest, as a front end shows them."""
    return [worded(note, front) for note in notes if note.doubt == doubts]


def text_of(warning: Warning | str) -> str:
    """The note that a warning was given, or else its text."""
    first = warning.args[0] if isinstance(warning, Warning) and warning.args else warning
    return first if isinstance(first, Note) else str(warning)


def warn_of(notes: Iterable[Note], stacklevel: int = 2) -> None:
    """Give each doubt as a ``UserWarning``."""
    for note in notes:
        if note.doubt:
            warnings.warn(note, stacklevel=stacklevel + 1)


def warns(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function warn of the doubts in its result's ``notes``."""

    @functools.wraps(function)
    def warning(*arguments: _P.args, **options: _P.kwargs) -> _R:
        result: Any = function(*arguments, **options)
        warn_of(result.notes)
        return result

    return warning


def quietly(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A function that :func:`warns`, for a caller who shows the notes itself. Filtering warnings is not thread-safe."""
    return vars(function)["__wrapped__"]
