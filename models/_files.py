"""Read tables and JSON files as people save them, or say what is wrong."""

import codecs
import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Row = tuple[int, list[str]]

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class FileError(ValueError):
    """A file cannot be read, or could be read in more than one way."""


def read_columns(path: str | Path, names: Sequence[str]) -> dict[str, Floats]:
    """Columns by name, whatever their case and order. Lines above the header are passed over."""
    wanted, closest = [_key(name) for name in names], list(names)
    text = _text(path)
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter)
        for at, (_, cells) in enumerate(rows[:20]):
            header = [_key(cell) for cell in cells]
            missing = [name for name, key in zip(names, wanted, strict=True) if key not in header]
            closest = min(closest, missing, key=len)
            if missing:
                continue
            if any(header.count(key) > 1 for key in wanted):
                raise FileError(f"{path}: the header names a column twice. Remove one.")
            body = [row for row in rows[at + 1 :] if row[1] != cells]
            table = _numbers(path, body, len(header), [header.index(key) for key in wanted], names)
            return dict(zip(names, table.T, strict=True))
    raise FileError(
        f"{path}: found no header with the column {', '.join(closest)}. Add or rename it."
    )


def read_matrix(path: str | Path, width: int) -> Floats:
    """A table of `width` numbers a row, with no header."""
    text = _text(path)
    splits = (_rows(text, delimiter) for delimiter in " ,;\t|")
    rows = max(splits, key=lambda rows: sum(len(cells) == width for _, cells in rows))
    return _numbers(path, rows, width, range(width), [f"column {k + 1}" for k in range(width)])


def read_json(path: str | Path, names: Sequence[str]) -> dict[str, Floats]:
    """Numbers and arrays from one JSON object, as Stan's data files hold them."""
    try:
        content = json.loads(_text(path))
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}).") from None
    found = {}
    for name in names:
        if not isinstance(content, dict) or name not in content:
            raise FileError(
                f"{path} has no entry {name!r}. Give an object with {', '.join(names)}."
            )
        try:
            found[name] = np.array(content[name], float)
        except (TypeError, ValueError):
            raise FileError(f"{path}: {name!r} is not a number or an array of numbers.") from None
    return found


def _text(path: str | Path) -> str:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(f"{path} is a spreadsheet or an archive. Save the table as CSV.")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    # Only ASCII is ever used, so a legacy code page need not be guessed.
    return raw.decode(encoding, errors="replace").replace("\u2212", "-").rstrip("\x1a")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _rows(text: str, delimiter: str) -> list[Row]:
    """Each line that holds something, with its number."""
    lines = [line.strip() if delimiter == " " else line for line in text.splitlines()]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("#"):
                rows.append((reader.line_num, cells))
    except csv.Error:
        return []
    return rows


def _numbers(
    path: str | Path, rows: list[Row], width: int, columns: Sequence[int], names: Sequence[str]
) -> Floats:
    if not rows:
        raise FileError(f"{path} has no rows of data.")
    cells = []
    for line, row in rows:
        if len(row) > width or len(row) <= max(columns):
            raise FileError(f"{path}, line {line}: {len(row)} values, where {width} are expected.")
        for name, column in zip(names, columns, strict=True):
            if not _NUMBER.fullmatch(row[column]):
                raise FileError(
                    f"{path}, line {line}: {name} is {row[column]!r}, which is not a plain number. "
                    "Correct it, or remove the row."
                )
            cells.append((line, row[column]))
    _refuse_unclear_marks(path, cells)
    return np.array([float(cell.replace(",", ".")) for _, cell in cells]).reshape(len(rows), -1)


def _refuse_unclear_marks(path: str | Path, cells: list[tuple[int, str]]) -> None:
    """A comma is a decimal mark only if no point is one, and some value is unlike 1,234."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    has_points = any("." in cell for _, cell in cells)
    if commas and (has_points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise FileError(
            f"{path}, line {line}: the comma in {cell!r} could mark decimals or thousands. "
            "Save the numbers with one decimal mark and no thousands separator."
        )
