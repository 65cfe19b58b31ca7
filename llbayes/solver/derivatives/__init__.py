"""The log-likelihood of a batch of samples, with its slopes and curvature, by the kernel or by NumPy."""
