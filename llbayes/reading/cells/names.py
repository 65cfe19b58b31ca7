"""What a column's name says: its role and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_SPELLINGS = {
    "milliseconds": "ms|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "wks?|weeks?",
    "months": "mos?|months?",
    "years": "y|yrs?|years?",
    "cycles": "cycles?",
    "kilocycles": "kcycles|kilocycles",
    "km": "km|kilomet(?:re|er)s",
    "miles": "mi|miles",
    "revolutions": "revs|revolutions",
}
_UNIT = "|".join(_SPELLINGS.values())
# Only plurals name a time by themselves: "year" and "day" are more often calendar columns, and "min" a minimum.
_PLURAL = "seconds|minutes|hours|hrs|days|weeks|months|years|cycles|kilocycles|km|kilomet(?:re|er)s|miles|revolutions"
_SPAN = f"(?:times?|life|lifetimes?|duration|{_PLURAL})"
_KIND = (
    "(?:failure|fail|survival|surv|event|operating|operation|running|run|service|test|elapsed|total|follow ?up|life)"
)
_UNTIL = "(?:(?:to|at|until|before|between|of) (?:fail|failures?|event|death|f or s)|(?:in|on) (?:service|test)|run)"
_FLAG = "(?: (?:flag|indicator|ind|status|code))?"

_PATTERNS = {
    "time": f"(?:{_KIND} ?)?{_SPAN}(?: {_UNTIL})?|age {_UNTIL}|ttf|tbf|tte|futime|stime|lifespan|mileage"
    "|state end time",
    "possible time": "t|age|exit|survival|distance",
    "event": f"(?:is |has )?(?:event|failed|failure|fail|dead|death|died){_FLAG}|event observed|uncensored",
    "status": "(?:vital )?status|state|(?:state )?f (?:or )?[sc]|fustat",
    "censored": "(?:is )?(?:right )?(?:censored|suspended|suspension|survived|alive|(?:still )?running)"
    "(?: flag| indicator)?",
    "censor": f"(?:cens|censor|censoring|cnsr){_FLAG}",
    "lower": "(?:lower|left)(?: (?:bound|limit|time|end))?|time lower|interval start|last inspected",
    "upper": "(?:upper|right)(?: (?:bound|limit|time|end))?|time upper|interval end",
    "start": "(?:date )?(?:start|started|begin|install|installed|installation|in service|commissioned)"
    "(?: (?:date|time|on|at))?|entry date|date in|tstart",
    "end": "(?:date )?(?:end|ended|stop|stopped|finish|removed|removal|last seen)(?: (?:date|time|on|at))?"
    "|(?:exit|failure|fail|event) date|date (?:out|failed|of failure)|failed (?:on|at)|tstop",
    "entry": "entry(?: (?:time|age))?|(?:age|time) at entry|left truncation|truncation(?: time)?",
    "cutoff": "cut ?off(?: (?:time|age))?|right truncation(?: (?:time|age))?",
    "count": "counts?|quantity|qty|freq|frequency|n|(?:number|num|no|n) (?:of )?(?:units|items)|unit count"
    "|number in state",
    "survivors": "survivors|suspensions|(?:survivor|censored|suspended|suspension) (?:times|hours|units)",
    "possible count": "number|num|units|weights",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}
_TIMED = ("time", "possible time", "lower", "upper", "start", "end", "entry", "cutoff")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\W*$")
_SUFFIX = re.compile(f"(.+?)(?: in)? ({_UNIT})")
_ORDINARY = re.compile(
    r"\b(?:group|sex|gender|batch|lot|trt|treatment|arm|id|unit|serial|site|plant|line|machine|supplier|design|level"
    r"|stress|load|voltage|temp|temperature|dose|sample|specimen|age|stage|grade|score|race|severity|class"
    r"|side|eye|hand|position|wheel|ear|knee|hip|leg|foot|kidney|wing)\b"
)
_LABELS = re.compile(
    r"\b(?:part|version|rev|revision|release|firmware|software|fw|sw|build|model|type|variant|code|id|no|lot|batch|serial"
    r"|group|site|line|item|sku|design|product|cause|mode|label|name)\b"
)
_MEASURED = re.compile(
    r"\b(?:stress|load|volts?|voltage|current|temp|temperature|humidity|pressure|dose|age|score|weight|length|speed|ratio"
    r"|rate|thickness|strain|amplitude|porosity|duty|dod|soc|diameter|concentration|price|cost)\b"
)
_COUNTING = re.compile(
    r"\b(?:weights?|wt|w|n|no|nr|nb|num|number|of|amount|size|qty|counts?|cases|units|items|pieces|anzahl|reps?)\b"
)
_BELOW = re.compile(r"(is )?((left|l) ?cens\w*|non ?detects?|bdl|below (lod|loq|dl|(detection )?limit))( flag)?")
_LONGEST = 200


@dataclass(frozen=True)
class Meaning:
    """A name's role, if it has one, and the unit that it states."""

    role: str | None = None
    unit: str | None = None

    @property
    def timed(self) -> bool:
        """Whether the column holds times or dates."""
        return self.role in _TIMED


def words(name: str) -> str:
    """Reduce a name to lower-case words without accents: "FailureTime", "failure_time" and so on become one."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    bare = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def stem(name: str) -> str:
    """Give the words of a name, less a closing remark in brackets."""
    return words(_BRACKETS.sub("", name))


def standard_unit(unit: str | None) -> str | None:
    """Give the usual spelling of a unit, "hours" for "h", or None if it isn't a known one."""
    text = words(unit or "")
    return next((name for name, spellings in _SPELLINGS.items() if re.fullmatch(spellings, text)), None)


@lru_cache(maxsize=1024)
def meaning(name: str) -> Meaning:
    """Recognise a column's name."""
    if len(name) > _LONGEST:
        return Meaning()
    bracket = _BRACKETS.search(name)
    remark = (bracket[1].strip() or None) if bracket else None
    text = stem(name)
    role = _role(text) or _role(stem(name.lower()))
    if role == "count" and remark and text.startswith("freq"):
        return Meaning()  # "Frequency (Hz)" is a test condition
    suffix = _SUFFIX.fullmatch(text)
    if suffix and Meaning(_role(suffix[1])).timed and role is None:
        role, remark = _role(suffix[1]), remark or suffix[2]
    if role == "possible time" and remark and not standard_unit(remark):
        return Meaning(None, remark)  # "T (°C)"
    plural = re.search(rf"\b({_PLURAL})\b", text)
    return Meaning(role, remark or (plural[1] if plural else None))


def _role(text: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(text)), None)


def about_kinds(name: str) -> bool:
    """Say whether a name suits a column of kinds of censoring."""
    suits = re.search(r"cens|detect|qual|\b(?:flag|result|type|kind|status|state|event|obs\w*)\b", words(name))
    return bool(suits) and not ordinary(name)


def ordinary(name: str) -> bool:
    """Say whether a name is that of a common covariate, whatever its values look like."""
    return bool(_ORDINARY.search(words(name))) and "cens" not in name.casefold() and not counts_units(name)


def of_labels(name: str) -> bool:
    """Say whether a name is that of a column of names, such as versions or part numbers."""
    return bool(_LABELS.search(words(name)))


def of_a_measurement(name: str) -> bool:
    """Say whether a name is that of a common measurement, other than a rate."""
    return bool(_MEASURED.search(words(name).replace("rate", "")))


def measured(name: str) -> bool:
    """Say whether a name is that of a measurement, or gives a unit."""
    return not of_labels(name) and bool(_MEASURED.search(words(name)) or meaning(name).unit)


def counted(name: str) -> str:
    """Give what a name would be a count of: "tested" for "No. of units tested"."""
    return " ".join(_COUNTING.sub("", stem(name)).split())


def counts_units(name: str) -> bool:
    """Say whether a name speaks only of a number of units."""
    of_units = counted(name) in ("", "total", "unit", "sample", "specimen", "group", "obs")
    return of_units and bool(_COUNTING.search(words(name)))


def below_limit(name: str) -> bool:
    """Say whether a name is that of flags for values known only to be below the one given."""
    return bool(_BELOW.fullmatch(words(name)))
