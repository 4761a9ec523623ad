"""What a run has to say: what it found, and where it is in doubt."""

from collections.abc import Sequence

from ..notes import Note, labelled
from . import wording
from .recipe import Recipe
from .setup import Plan

_MOST_DESCRIBED = 8
"""Beyond so many channels, only what they have in common is said."""
_NEVER_SILENT = ("correlated", "repeated_pixels", "lattice_kept", "blind_share")
"""These are said even if they hold for only one slice."""


def notes_on(recipe: Recipe, own: Sequence[Plan] = (), replaced: int | None = None) -> tuple[Note, ...]:
    """The notes of a run. ``own`` holds the plans of odd slices, and ``replaced`` counts the defects, if known yet."""
    models = [model for plan in recipe.plans for model in plan.noise]
    apart = any(model.slices and model.slices.usual is None for model in models)
    described = [said[apart:] for plan in recipe.plans for said in wording.describe(plan, recipe)]
    if recipe.per_slice or len(models) > _MOST_DESCRIBED:
        findings = [note for note in described[0] if all(note in others for others in described)]
    else:
        findings = wording.by_channel(described)
    later = [said for plan in own for said in wording.describe(plan, recipe)]
    for code in _NEVER_SILENT:
        if not any(note.code == code for note in findings):
            some = [note for said in (*described, *later) for note in said if note.code == code]
            findings += [labelled("In some slices: ", note) for note in some[:1]]
    if apart:
        findings.insert(
            0, Note("slices_differ", "The noise differs from slice to slice, so each slice is planned alone.")
        )
    elif own:
        slices = "1 slice has" if len(own) == 1 else f"{len(own):,} slices have"
        findings.append(Note("odd_slices", f"{slices} other noise than the rest, and a plan apart."))
    for step in reversed(recipe.steps):
        findings = step.notes(recipe, findings)
    shares = [model.defects.share if model.defects else 0.0 for model in recipe.unbinned or models]
    findings += wording.replaced(replaced, sum(shares) / len(shares))

    def doubts_of(plan: Plan) -> list[list[Note]]:
        return [[wording.DOUBTS[doubt] for doubt in (model.doubt, plan.doubt) if doubt][:1] for model in plan.noise]

    doubts = [] if apart and own else [found for plan in recipe.plans for found in doubts_of(plan)]
    doubts_said = wording.by_channel(doubts) if not recipe.per_slice else _in_some_slices(doubts)
    doubts_said += _in_some_slices([found for plan in own for found in doubts_of(plan)])
    return (*findings, *doubts_said)


def _in_some_slices(sentences: list[list[Note]]) -> list[Note]:
    counts = {note: sum(note in own for own in sentences) for own in sentences for note in own}
    return [labelled(f"In {count:,} slice{'s' * (count > 1)}: ", note) for note, count in counts.items()]
