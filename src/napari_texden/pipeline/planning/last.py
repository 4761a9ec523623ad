"""Planning a last step, which tries the other steps' plans out."""

from collections.abc import Sequence
from functools import partial

from ...arrays.layout import Layout, Region
from ...noise.model import NoiseModel
from ..applying.eager import at_once, spanned
from ..applying.job import Job
from ..applying.tiles import within
from ..documents import changed
from ..progress import Progress, stoppable
from ..recipe import Recipe
from ..steps.base import Inputs, LastStep, Outputs


def completed(recipe: Recipe, inputs: Inputs, layout: Layout, progress: Progress | None) -> Recipe:
    """The recipe with the numbers of its last step. No number depends on the strength.

    Numbers that the step has already are kept, and only its doubts are those of this image.
    """
    if not (recipe.steps and isinstance(last := recipe.steps[-1], LastStep)):
        return recipe
    plain = changed(recipe, strength=1.0)
    job = Job.of(plain, layout, inputs.findings)

    def trial(region: Region) -> tuple[Outputs, Sequence[NoiseModel]]:
        held, models = spanned(region, layout), recipe.plans[layout.plan_index(region) % len(recipe.plans)].noise
        if (channels := layout.axes.find("C")) in layout.colours:  # They share a plan.
            each = len(models) // layout.shape[channels]
            models = models[region[channels].start * each :][:each]
        outputs = at_once(inputs, None, job, held, 1, None)[0]
        return {name: array[within(region, held)] for name, array in outputs.items()}, models

    last = stoppable(partial(last.completed, plain, inputs.source(layout), trial), progress)
    return changed(recipe, steps=(*recipe.steps[:-1], last))
