"""What an addition says of a fit's answers, by any method."""

from typing import ClassVar

from llbayes.additions.base.solving import Solving


class Answering(Solving):
    """The part of `Addition` that `llbayes.results` and the report use."""

    # Whether a term of the main formula still multiplies life by one factor at every age; and whether it still shifts
    # z by one amount, which makes the log-logistic's odds, or the Weibull's hazards, proportional.
    keeps_time_ratio: ClassVar[bool] = False
    keeps_z_ratio: ClassVar[bool] = False

    # Where `make bounds` finds one-sided bounds to fail too often.
    early_life_caution: ClassVar[str] = ""  # for frequentist answers about early life, if it is estimated
    posterior_failures_needed: ClassVar[int] = 0  # for each parameter, under the default prior
