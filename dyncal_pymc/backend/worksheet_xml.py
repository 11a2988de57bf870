"""The XML of one worksheet, found through a private attribute of openpyxl.

A workbook is opened read-only, so that a large one does not fill the memory. In that mode openpyxl does not say which
cells are merged, nor whether there are any formulas. The sheet's own XML shows both, but only ``_worksheet_path``
tells where in the archive it lies. Without that, the workbook's own list of its parts does.
"""

import posixpath
import zipfile
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet


def _listed_path(archive: zipfile.ZipFile, title: str) -> str:
    main_part = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
    folder, name = posixpath.split(main_part)
    sheets = ElementTree.fromstring(archive.read(main_part)).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    wanted = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == wanted)
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


def worksheet_xml(file: IO[bytes], worksheet: "Worksheet") -> bytes:
    """The XML of a worksheet that was opened read-only from ``file``."""
    with zipfile.ZipFile(file) as archive:
        path = getattr(worksheet, "_worksheet_path", None)
        return archive.read(path if path in archive.namelist() else _listed_path(archive, worksheet.title))
