"""Functions of a fit: model choice, goodness of fit, predictive checks, prediction and contrasts."""
