"""A Gaussian field behind noisy counts: the model from which weed density is mapped."""
