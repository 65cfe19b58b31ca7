"""What an addition can say. Nearly all of it has a default, so a simple one is a few lines."""

from dataclasses import dataclass

from llbayes.additions.base.checking import Checking


@dataclass(frozen=True)
class Addition(Checking):
    """One way to extend a model. It holds no state: each method is handed the model, problem or graph to work on.

    So all instances of one class are equal, and compiled code can be kept by the additions that it was made for.
    """
