"""What R and pandas print of a table of numbers at risk, rewritten as a plain table with the same line numbers."""

import re

_R_HEADER = re.compile(r"\s*time +n\.risk +n\.event\b[^,;\t|]*")
_LIFELINES_HEADER = re.compile(r"\s*removed +observed +censored +entrance +at_risk\s*")
_STRATUM = re.compile(r"\s*[^\s=>][^=]*=.*")
_ASIDE = re.compile(r"\s*(>.*|Call:.*|\[\d+ rows x \d+ columns\]|\d+ observations? deleted.*|event_at\s*|(<\w+>\s*)+)?")


def as_table(text: str) -> str:
    """Give such a printout with tabs between its cells and its strata as columns, and any other text as it is."""
    if "risk" not in text[:5000]:
        return text
    lines = [re.sub(r"^(##|#>)", "", line) for line in text.split("\n")]
    top = next(
        (at for at, line in enumerate(lines[:30]) if _R_HEADER.fullmatch(line) or _LIFELINES_HEADER.fullmatch(line)),
        None,
    )
    if top is None:
        return text
    header = re.sub(r"\b(lower|upper) [\d.]+% CI", r"\1", lines[top]).split()
    header = header if header[0] == "time" else ["event_at", *header]
    above = next((line for line in reversed(lines[:top]) if line.strip()), "")
    stratum = _stratum(above) if "Call:" not in above and not above.strip().endswith(")") else {}
    columns, rows = list(stratum), [""] * top + ["\t".join([*stratum, *header])]
    for line in lines[top + 1 :]:
        cells = line.split()
        if _ASIDE.fullmatch(line) or cells == lines[top].split():
            rows.append("")
        elif columns and _STRATUM.fullmatch(line):
            stratum = _stratum(line)
            rows.append("")
        else:
            numbered = len(cells) == len(header) + 1 and cells[0].isdigit()  # as R prints a data frame's rows
            rows.append("\t".join([*(stratum.get(name, "") for name in columns), *cells[numbered:]]))
    return "\n".join(rows)


def _stratum(line: str) -> dict[str, str]:
    """Read "sex=1, arm=B"."""
    pairs = [part.rpartition("=") for part in re.split(r",\s(?=[^,]*=)", line)] if _STRATUM.fullmatch(line) else []
    return {name.strip(): value.strip() for name, _, value in pairs}
