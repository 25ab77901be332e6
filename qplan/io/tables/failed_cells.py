"""The cells of a workbook whose formulas gave no value.

The workbook library returns them as empty, and an empty cell of a forecast's grid means closed.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

_NOT_CALCULATED = "#NOT_CALCULATED!"


def failed_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and the column of each, from 0, and its error, such as `#N/A`."""
    with zipfile.ZipFile(path) as archive, archive.open(_member_of(archive, sheet)) as stream:
        for _, element in ElementTree.iterparse(stream):
            if _local(element.tag) == "row":
                element.clear()
            elif _local(element.tag) == "c" and (error := _error_of(element)):
                address = re.fullmatch(r"([A-Z]{1,3})([1-9]\d{0,7})", element.get("r", ""))
                if address:
                    yield int(address[2]) - 1, column_number(address[1]) - 1, error


def column_number(letters: str) -> int:
    """1 for A, and 27 for AA."""
    return sum(26**address * (ord(letter) - ord("A") + 1) for address, letter in enumerate(reversed(letters)))


def _error_of(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or "#N/A"
    is_text = cell.get("t") in ("str", "inlineStr")  # a formula may give an empty text on purpose
    return _NOT_CALCULATED if cell.find("{*}f") is not None and not (value or is_text) else None


def _member_of(archive: zipfile.ZipFile, sheet: str) -> str:
    """The file in the archive that holds this sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = {each.get("name"): each.attrib for each in sheets}[sheet]
    link = {_local(key): value for key, value in attributes.items()}["id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.attrib for each in links}[link]["Target"]
    return target.removeprefix("/") if target.startswith(("/", "xl/")) else f"xl/{target}"


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]
