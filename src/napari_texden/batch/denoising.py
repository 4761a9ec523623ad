"""Denoising files, each with its recipe saved beside it."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..arrays.layout import with_depth, with_time
from ..arrays.sources import is_lazy
from ..io.formats import PICTURES, format_of
from ..io.image import Image
from ..io.mrc import holds_particles
from ..io.reading import read
from ..io.star import Row
from ..io.writing import after, convert_type, write_all
from ..methods import get_method
from ..notes import said, warn_of
from ..pipeline.api import apply
from ..pipeline.applying.lazy import reporting
from ..pipeline.documents import changed
from ..pipeline.inputs import prepare
from ..pipeline.options import Options
from ..pipeline.planning.planner import background_noise, plan
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe
from ..pipeline.sequence import geometry_of, maps_of
from ..pipeline.setup import Setup, set_up
from .calibration import check_spacing, with_spacing
from .halves import Twins
from .names import beside, recipe_path
from .noise import noise_in, noise_of
from .pooling import check_poolable, pooled_recipe
from .running import Batch, Done, Outcome, Watch, run, watching
from .stars import Stars

_LARGEST_EAGER = 1 << 24
"""Pixels. A larger image goes from file to file piece by piece, since each of its outputs would pass 64 MB."""
_SETTINGS = set(Options.model_fields) - {"axes", "spacing", "parameters", "noise", "background"}
"""The options that are compared as they stand with those of an earlier output."""
Adjust = Callable[[Options, Image, Path, Row], Options]
"""Takes the request or the recipe for one image, the image, its file and its row in a STAR file, which is empty
without one, and gives what is run in its place."""


def denoise_files(
    batch: Batch,
    options: Options,
    *,
    prior: Path | None = None,
    twin: str | Path | None = None,
    background: Path | None = None,
    spacing: Sequence[float | None] | None = None,
    unit: str | None = None,
    residual: bool = False,
    maps: bool = False,
    keep_dtype: bool = False,
    lazy: bool = False,
    redo: bool = False,
    pool: bool = False,
    report: bool = False,
    role: str = "denoised",
    adjust: Adjust | None = None,
    also_read: Sequence[Path] = (),
    workers: int | None = None,
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """Denoise each image as its outcome is asked for. A mistake in the options is raised before any file is touched.

    ``options`` may be a recipe to replay. The axes are those of ``batch`` or of each file. ``background`` is a mask of
    empty places, in which each image's noise is measured. ``lazy`` sends even small images through dask. ``redo``
    replaces an output that would be skipped, if it was made with other settings. ``pool`` plans once for all, and
    ``report`` sums the folder up. ``role`` ends the outputs' names. What ``adjust`` raises is that image's error.
    ``also_read`` are further files that no output may replace. ``twin`` is a file, or names the other half-set.
    ``spacing``, or else that of the request, takes the place of each image's, in ``unit`` or else in the image's.
    """
    replay = options if isinstance(options, Recipe) else None
    spacing = spacing or (None if replay else options.spacing)
    check_spacing(spacing or (), unit)
    if background and (replay or not isinstance(options.noise, str)):
        raise ValueError("A background measures the noise. Leave out the recipe or the number that states it.")
    if pool and (twin or background or prior):
        raise ValueError("A twin, a background or a prior belongs to one image, so it cannot go with --pool.")
    if report and batch.folder is None:
        raise ValueError("A report is written into a folder. Give one as the output.")
    if report:  # Its libraries are slow to import.
        from .report import pictures, wording, writing
    given = {"needs_prior": bool(prior), "needs_twin": bool(twin), "background": bool(background)}
    geometry = geometry_of(options)
    asked = replay or set_up(changed(options, spacing=None, **given), "TCZYX", "TCZYX")
    if keep_dtype and geometry.summed:
        raise ValueError("The sum of a movie's frames may not fit their type. Leave out --keep-dtype.")
    method, extras = get_method(asked.method), ["residual"] * residual + list(maps_of(asked)) * maps
    protect, empty = (read(path).data if path else None for path in (prior, background))
    stars, twins = Stars(batch, role), Twins(batch, twin, role) if twin else None

    def request(image: Image, name: str) -> tuple[Image, Options]:
        source = Path(name)
        image = with_spacing(image, spacing, unit) if spacing else stars.calibrated(image, source)
        image, own = _fitted_to(image, source, replay or changed(options, **given))
        if not adjust:
            return image, own
        own = adjust(own, image, source, stars.row_of(source))
        if own.psf and not isinstance(own, Recipe):  # It has named the axes, and converted the spacing for its blur.
            return replace(image, axes=own.axes), own
        return (image, own) if own.axes == _axes_under(own, image, source) else _fitted_to(image, source, own)

    if pool:
        check_poolable(options)
        with watching(watch, "Planning for all") as progress:
            asked = replay = pooled_recipe(batch, role, request, workers, progress)

    def work(image: Image, source: Path, target: Path, progress: Progress) -> Done:
        named, own = request(image, str(source))
        axes = named.axes
        other, partner = twins.of(image, source) if twins else (None, None)
        measured = () if empty is None else background_noise(image.data, own, empty, other)
        streamed = lazy or is_lazy(image.data) or image.data.size > _LARGEST_EAGER
        rest = part_of(progress, 0.1, 1)
        inputs = prepare(image.data, own, axes, other, progress)
        used = own if isinstance(own, Recipe) else plan(inputs, own, workers, part_of(progress, 0, 0.1), measured)
        result = apply(
            inputs, used, prior=protect, lazy=streamed, check=bool(replay), workers=workers,
            progress=None if streamed else rest,
        )  # fmt: skip
        warn_of(result.notes, stacklevel=1)
        source_type, image, denoised = image.data.dtype, after(replace(named, axes=image.axes), used), result.denoised
        if (keep_dtype or format_of(target) in PICTURES) and source_type.kind != "f":
            denoised = convert_type(denoised, source_type)
        outputs = {target: image.derived(denoised, method.name, intensities=True)}
        for name in extras:
            data, scaled = {"residual": result.residual, **result.maps}[name], name in method.intensity_maps
            outputs[beside(target, name)] = image.derived(data, f"{method.name} {name}", intensities=scaled)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(rest):
            write_all(outputs, {recipe_path(target): used.to_json()})
        noise = noise_in(used) if replay is None else noise_of(named.data, axes) if report else ()
        paired = [f"Its twin is {partner}."] if twins and twins.taken else []
        done = Done(" ".join(paired + said(result.notes, "shell", doubts=False)), noise)
        if not report:
            return done
        rows = pictures.rows_of(inputs.axes, result.denoised, result.residual)
        methods, papers = wording.denoising(used, shared=bool(replay)), wording.papers_for(used)
        return done._replace(details={"rows": rows, "methods": methods, "papers": papers, "series_name": image.name})

    def differences(load: Callable[[], Image], source: Path, target: Path) -> str:
        own = request(load(), str(source))[1] if adjust else asked
        return _differences(
            own if isinstance(own, Setup) else set_up(own, own.axes, geometry.axes_after(own.axes)), target
        )

    outcomes = run(
        batch,
        role,
        work,
        companions=lambda target: [recipe_path(target), *(beside(target, name) for name in extras)],
        protected=[*filter(None, (prior, background)), *(twins.files if twins else ()), *also_read],
        taken=twins.taken if twins else None,
        own_differences=differences,
        redo=redo,
        embedded=pool,
        watch=watch,
    )
    outcomes = itertools.chain(outcomes, twins.unpaired if twins else ())
    if report and batch.folder:
        outcomes = writing.reported(outcomes, batch, batch.folder, objects=False)
    return stars.written(outcomes, geometry.factor, stated=bool(spacing))


def _axes_under(options: Options, image: Image, source: Path) -> str:
    axes = image.axes
    if options.volumetric and "Z" not in axes:
        if holds_particles(source.name):
            raise ValueError("It is a stack of particles. If it is really one volume, add --axes ZYX.")
        axes = with_depth(axes)
    return with_time(axes) if options.temporal else axes


def _fitted_to(image: Image, source: Path, options: Options) -> tuple[Image, Options]:
    """The image under the axes that a run gives it, and the request with those and its spacing. A recipe stays."""
    image = replace(image, axes=_axes_under(options, image, source))
    return image, options if isinstance(options, Recipe) else changed(options, axes=image.axes, spacing=image.spacing)


def _differences(asked: Setup, target: Path) -> str:
    """How the recipe beside an output differs from what is asked now."""
    try:
        made = Recipe.load(recipe_path(target))
    except (ValueError, OSError):
        return "unknown: no recipe can be read beside it"
    old, new = (run.model_dump(include=_SETTINGS) | run.parameters for run in (made, asked))
    names = ["method"] if made.method != asked.method else [name for name in new if old.get(name) != new[name]]
    found = ["another blur" if name == "psf" else f"{name} {old.get(name)}, not {new[name]}" for name in names]
    return "; ".join(found + ["another noise model"] * (not _same_noise(made, asked)))


def _same_noise(made: Recipe, asked: Setup) -> bool:
    if isinstance(asked, Recipe):
        return made.plans == asked.plans
    if made.noise is not None:
        return (made.noise, made.background) == (asked.noise, asked.background)
    # An older format did not record what was asked for, so any request that could have given its model counts.
    model = made.plans[0].noise[0]
    marked = made.geometry.paired or model.measured == asked.background
    return marked and asked.noise in ("auto", model.kind, model.sigma)
