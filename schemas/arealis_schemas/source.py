"""Where an input comes from, and how to bring it into the shape that an estimator wants."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from arealis_schemas.options import Options


class Wide(Options):
    """Columns that hold one category each."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    into: str = Field(description="The column that receives their names, such as `category`.")
    columns: list[str] = Field(description="The file's columns.")
    values: str = Field("count", description="The column that receives their values.")


class Source(Options):
    """One input table. A bare string is short for `{ path = "..." }`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    path: str | None = Field(None, description="A file, relative to the round file.")
    step: str | None = Field(None, description="Another step, whose output this is.")
    table: str | None = Field(None, description="That step's further table, instead of its estimates.")
    stored: str | None = Field(
        None, description="A table kept with `arealis load`: `NAME` for its newest version, or `NAME@2`."
    )
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    where: dict[str, str | list[str]] = Field(
        {}, description="Keep the rows with these values, by the file's own column names."
    )
    columns: dict[str, str] = Field({}, description="Our name for a column = the file's name for it.")
    wide: Wide | None = Field(None, description="Turn columns into rows.")
    recode: dict[str, str | dict[str, str]] = Field(
        {}, description="For a column, old label = new label, or a look-up file. Merged rows are summed."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, data: object) -> object:
        return {"path": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(origin is not None for origin in (self.path, self.step, self.stored)) != 1:
            raise ValueError("give exactly one of path, step and stored")
        if self.table is not None and self.step is None:
            raise ValueError("table names a table of another step, so it needs step")
        return self

    @property
    def origin(self) -> str:
        """Name the source in a message."""
        if self.step is not None:
            return f'step "{self.step}"' + (f', table "{self.table}"' if self.table else "")
        return self.path if self.path is not None else f'stored table "{self.stored}"'
