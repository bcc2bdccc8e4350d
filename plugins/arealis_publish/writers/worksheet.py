"""A worksheet that writes large tables sooner."""

from xlsxwriter.worksheet import Worksheet


class QuickWorksheet(Worksheet):  # type: ignore[misc]
    """Gives the same bytes as the library's, without searching each cell's address and style for markup."""

    def _escape_attributes(self, attribute: object) -> object:
        if isinstance(attribute, int) or (isinstance(attribute, str) and attribute.isalnum()):
            return attribute
        return super()._escape_attributes(attribute)
