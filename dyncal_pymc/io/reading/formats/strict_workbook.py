"""A workbook saved as Strict Open XML, turned into the usual kind, which is all that openpyxl reads.

For cells and their values, the two differ only in the addresses that name their XML vocabularies.
"""

import io
import re
import zipfile
from typing import IO

# As the value of an attribute that names a vocabulary or a relationship. A cell's own text never matches.
_STRICT = re.compile(rb"""((?:xmlns(?::\w+)?|Type)=["'])http://purl\.oclc\.org/ooxml/(\w+)/(?=[^<>]*>)""")
_USUAL = rb"\1http://schemas.openxmlformats.org/\2/2006/"


def as_usual_workbook(file: IO[bytes]) -> IO[bytes]:
    """The file itself, unless it is strict."""
    with zipfile.ZipFile(file) as archive:
        main_part = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
        if not _STRICT.search(archive.read(main_part)):
            return file
        usual = io.BytesIO()
        with zipfile.ZipFile(usual, "w") as rewritten:
            for name in filter(lambda name: name.endswith((".xml", ".rels")), archive.namelist()):
                rewritten.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return usual
