"""Headings, sentences and small tables, shown as text in a terminal and as HTML in a notebook."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from arealis_schemas.wording import rounded


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, and under each heading either sentences or a table. `summary["Parameters"]` gives one."""

    title: str
    sections: dict[str, list[str] | pd.DataFrame]

    def __getitem__(self, heading: str) -> list[str] | pd.DataFrame:
        return self.sections[heading]

    def __repr__(self) -> str:
        parts = [self.title]
        for heading, content in self.sections.items():
            body = (
                "\n".join(content) if isinstance(content, list) else _as_text(content).to_string(index=False)
            )
            parts.append(f"{heading}\n{body}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<h3>{escape(self.title)}</h3>"]
        for heading, content in self.sections.items():
            parts.append(f"<h4>{escape(heading)}</h4>")
            if isinstance(content, list):
                parts += [f"<p>{escape(sentence)}</p>" for sentence in content]
            else:
                parts.append(_as_text(content).to_html(index=False, border=0))
        return "\n".join(parts)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    numbers = table.select_dtypes("float").columns
    return table.assign(**{name: [rounded(value) for value in table[name]] for name in numbers})
