"""The XML of one worksheet, found through a private attribute of openpyxl.

A workbook is opened read-only, so that a large one does not fill the memory. In that mode openpyxl does not say which
cells are merged, nor whether there are any formulas. The sheet's own XML shows both, but only ``_worksheet_path``
tells where in the archive it lies.
"""

import zipfile
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet


def worksheet_xml(file: IO[bytes], worksheet: "Worksheet") -> bytes:
    """The XML of a worksheet that was opened read-only from ``file``."""
    with zipfile.ZipFile(file) as archive:
        return archive.read(worksheet._worksheet_path)
