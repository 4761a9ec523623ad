"""Drawing on neighbouring frames: drift, change, and the fusion of frames. Noise is white with variance 1."""
