"""Maximising the likelihood, for one sample or thousands at once. Frequentist and Bayesian methods both use it."""
