"""The 35 age-sex groups of the 2011 census of England and Wales, and the 16 that they collapse into."""

import re

_BANDS = ["1-4", *(f"{age}-{age + 4}" for age in range(5, 80, 5)), "80+"]


def first_age(group: str) -> int:
    """Return the youngest age in a built-in group."""
    return int(re.findall(r"\d+", group)[0])


def _collapsed(sex: str, band: str) -> str:
    age = first_age(band)
    if age < 15:
        return "0-4" if age < 5 else "5-14"
    if age < 30 or age == 80:
        return f"{sex} {band}"
    decade = f"{age // 10}0-{age // 10}9"
    return f"{sex} {decade}" if age < 40 else decade


AGE_SEX_GROUPS = {"0": "0-4"} | {f"{sex} {band}": _collapsed(sex, band) for sex in "MF" for band in _BANDS}

_WORDS = {"males": "m", "male": "m", "females": "f", "female": "f", "to": "", "andover": "+", "plus": "+"}


def _spelling(label: str) -> str:
    """Reduce `Males 20 to 24`, `m20_24` and `M 20–24` to one form."""
    text = re.sub(r"[\s_–-]", "", label.lower())
    return re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], text)


_BY_SPELLING = {_spelling(group): collapsed for group, collapsed in AGE_SEX_GROUPS.items()}


def sex_and_age(label: str) -> tuple[str, str] | None:
    """Split a label such as `Males 20 to 24` into `m` and `20-24`; None if it names no sex and age."""
    if not re.fullmatch(r"[mf]\d+\+?", spelling := _spelling(label)):
        return None
    return spelling[0], "-".join(re.findall(r"\d+", label)) + "+" * spelling.endswith("+")


def built_in_collapse(label: str) -> str | None:
    """Return the collapsed group of one of the 35 groups, or None for any other label."""
    return _BY_SPELLING.get(_spelling(label))
