"""Users' text in XML."""

import re

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def allowed_in_xml(text: str) -> str:
    """Put a space for each character that XML forbids, such as a word processor's line break."""
    return _FORBIDDEN.sub(" ", text)
