"""Columns that look like part of a sampling design, but that nothing reads."""

import re
from collections.abc import Collection, Iterator

import pandas as pd

from arealis_schemas.wording import listing

# The usual names, and those of large public-use files, by the column that would take their place.
_LOOKS_LIKE = {
    "cluster": r"(\w*_)?(v|sdmv|var)?psu(_?(id|no|code))?|clust(er)?s?(_?(id|no|num|number|code))?|upm|grappe"
    r"|ea(_?(id|code))?|primary_sampling_unit|h?v0[02]1|hh(ld)?_?(id|no)|household_?(id|no|number)",
    "stratum": r"(\w*_)?(v|var)?strat(a|um|ums)?(_?(id|no|code))?|sdmvstra|ststr|estrato|h?v02[23]",
    "weight": r"weights|(\w*_)?(wt|wgt|wght)|(p|s|per|hh|fin|final)(wt|wgt|weight)|p?wgtp|h?v005"
    r"|wt(mec|int)\w*|(survey|sample|sampling|design|final|person|household|hh)_?weights?",
    "fpc": r"fpc_?\d|stratum_(size|population)",
    "design_effect": r"def[ft]|design_?factor",
    "se": r"moe|margin_of_error|std_?err(or)?|standard_error",
}
_REPLICATE = (
    r"(\w*rep(l|licate)?(_?(w|wt|wgt|weight)p?)?|p?wgtp|"
    r"w_?fstr|w_fsturwt|(brr|jk|bs|boot)_?(w|wt|wgt)?)[_.]?\d+"
)


def unused_design_columns(frame: pd.DataFrame, used: Collection[str], *, replicated: bool) -> Iterator[str]:
    """Yield a warning for each part of the design that a column seems to hold and the survey lacks."""
    spare = [name for name in map(str, frame.columns) if name not in used]
    has_error = any(name in frame for name in ("variance", "se", "margin"))
    records = "weight" in frame
    settled = {
        "cluster": replicated,
        "stratum": replicated,
        "fpc": replicated,
        "weight": has_error,
        "design_effect": has_error,
        "se": has_error or records,
    }
    for role, pattern in _LOOKS_LIKE.items():
        alike = [name for name in spare if name.lower() == role or re.fullmatch(pattern, name, re.IGNORECASE)]
        if alike and role not in frame and not settled[role]:
            yield (
                f"The survey's {_subject(alike)} like part of its design, but only a column named "
                f"`{role}` is used as that. The errors may be wrong. To use it, write "
                f'columns = {{ {role} = "{alike[0]}" }}.'
            )
    alike = [name for name in spare if re.fullmatch(_REPLICATE, name, re.IGNORECASE)]
    if alike and not replicated:
        prefix = re.sub(r"[_.]?\d+$", "", alike[0])
        yield (
            f"The survey's {_subject(alike)} like replicate weights, which are not used. The errors may be "
            f'wrong. To use them, set replicate_weights = {{ prefix = "{prefix}", method = "..." }}.'
        )


def _subject(names: list[str]) -> str:
    quoted = listing((f'"{name}"' for name in names), len(names))
    return f"column {quoted} looks" if len(names) == 1 else f"columns {quoted} look"
