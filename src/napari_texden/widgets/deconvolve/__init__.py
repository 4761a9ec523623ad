"""The Deconvolve widget: a denoiser with a choice of prior, and controls for the blur."""
