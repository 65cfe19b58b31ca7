from .assuring import assurance as assurance
from .demonstrating import demonstration as demonstration
from .narrowing import precision as precision
