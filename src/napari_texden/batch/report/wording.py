"""The methods paragraph of a report: what was done, with which settings, and the papers to cite."""

from ... import __version__
from ...analysis.tuning.tuned import Tuned
from ...pipeline.options import Options
from ...pipeline.recipe import Recipe

_PAPERS = {
    "gilboa": "Gilboa G, Zeevi YY, Sochen N (2003). Texture preserving variational denoising using an adaptive "
    "fidelity term.",
    "li": "Li F, Shen C, Shen C, Zhang G (2009). Variational denoising of partly textured images.",
    "grasmair": "Grasmair M (2009). Locally adaptive total variation regularization. National Research Network S92, "
    "Industrial Geometry, report 81.",
    "casaca": "Casaca WCO, Boaventura M (2009). A regularized nonlinear diffusion approach for texture image "
    "denoising.",
    "mttv": "Prasath VBS, Vorotnikov D, Pelapur R, Jose S, Seetharaman G, Palaniappan K (2015). Multiscale "
    "Tikhonov-total variation image restoration using spatially varying edge coherence exponent. IEEE Transactions on "
    "Image Processing 24(12), 5220-5235.",
}
_ROF = "The total variation model of Rudin, Osher and Fatemi (1992)."
_RULES = {
    "otsu": "by Otsu's method in each image",
    "li": "by Li's minimum cross-entropy method in each image",
    "yen": "by Yen's method in each image",
    "triangle": "by the triangle method in each image",
    "local": "at half of each object's own height over the background",
}


def papers_for(recipe: Recipe | None) -> list[str]:
    """The program, and the sources of its method. ``auto`` draws on all five papers."""
    by_method = {"auto": list(_PAPERS.values()), "rof": [_ROF]} | {name: [text] for name, text in _PAPERS.items()}
    return [
        f"The napari-texden contributors. napari-texden {__version__}.",
        *by_method.get(recipe.method if recipe else "", []),
    ]


def denoising(recipe: Recipe, shared: bool) -> str:
    """The sentences on denoising. ``shared`` says that the recipe was not planned for this image alone."""
    settings = {"strength": f"{recipe.strength:g}"} | {
        name: value
        for name, field in Options.model_fields.items()
        if field.description and name not in ("method", "strength", "noise")
        if (value := getattr(recipe, name)) != field.default
    }
    settings |= {"noise": recipe.noise} if isinstance(recipe.noise, str | float) and recipe.noise != "auto" else {}
    settings |= {name: value for name, value in recipe.parameters.items() if value is not None}
    settings |= {"weights": recipe.weights} if recipe.weights else {}
    listed = ", ".join(f"{name} {value}" for name, value in settings.items())
    text = f"Images were denoised with napari-texden {__version__}, by its method {recipe.method} ({listed}). "
    if recipe.psf and recipe.psf[0].kind == "ctf":
        text += "Their contrast transfer function was then undone by a Wiener filter. "
    elif recipe.psf:
        blurs = "; ".join(dict.fromkeys(map(str, recipe.psf)))
        text += f"They were then deconvolved by Richardson-Lucy iterations with momentum ({blurs}). "
    if not shared:
        return text + "The noise model and the amount of smoothing were fitted to each image."
    models = "; ".join(dict.fromkeys(str(model) for plan in recipe.plans for model in plan.noise))
    return text + f"All got the same recipe, with one amount of smoothing and one noise model a channel ({models})."


def segmenting(tuned: Tuned, shared: bool) -> str:
    """The sentences on denoising, thresholding and measuring."""
    chosen = tuned.options
    text = f"{denoising(tuned.recipe, shared)} " if tuned.recipe else ""
    text += "Dark objects" if chosen.dark_objects else "Objects"
    text += " were found" + f" with napari-texden {__version__}" * (tuned.recipe is None)
    text += f" in channel {tuned.channel} (counted from 0)" * isinstance(tuned.channel, int)
    text += f" in the {chosen.project} of the frames" * bool(chosen.project)
    rule = _RULES[chosen.threshold] if isinstance(chosen.threshold, str) else f"at {chosen.threshold:.7g}"
    text += f", with a threshold {rule.replace('image', 'slice') if chosen.per_slice else rule}"
    text += f", after a Gaussian blur of σ {chosen.flatten:g} pixels was subtracted. " if chosen.flatten else ". "
    space = " in 3D" * chosen.volumetric
    text += f"Holes were filled{space}. " * chosen.fill_holes
    text += f"Objects of under {chosen.min_size} pixels{space} were dropped. " * (chosen.min_size > 1)
    splits = [f"at necks under {chosen.split:g} of their width"] * bool(chosen.split)
    splits += [f"by the Laplacian of Gaussian at σ {chosen.split_scale or 0:g} pixels"] * bool(chosen.split_scale)
    text += f"Touching objects were split by a watershed, {' and '.join(splits)}. " * bool(splits)
    text += "Intensities were measured" + " in the images before this denoising," * bool(tuned.recipe)
    return text + " with the local background taken from a ring 2 to 6 pixels outside each object."
