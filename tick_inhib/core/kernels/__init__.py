"""What a model is made of: one class for each family of kernels, and the baseline."""
