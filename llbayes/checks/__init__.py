"""Whether the model is right: goodness of fit, ranking, tests and predictive checks."""
