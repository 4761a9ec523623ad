"""Finding the denoising and the threshold that best reproduce a few painted objects."""
