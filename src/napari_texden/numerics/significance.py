"""Critical values, in standard errors. They are conventions, with a Gaussian's one-sided chance of a false alarm."""

Z_LIKELY = 3.0  # 1 in 740
Z_CLEAR = 4.0  # 1 in 32,000
Z_CERTAIN = 5.0  # 1 in 3.5 million: for a test that is made thousands of times, or that refuses an input.
