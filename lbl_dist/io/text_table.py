"""Vectors in plain text and CSV, as editors, spreadsheets, pandas and R save them."""

from __future__ import annotations

import csv
import re
from typing import NoReturn

import numpy as np

from lbl_dist.io.numbers import not_a_number, plain, quoted, scalars, scan
from lbl_dist.io.source import Source

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?"
_COMPLEX = re.compile(rf"(?i)\(?(?:([-+]?{_REAL})(?=[-+]))?([-+]?{_REAL})[ij]\)?")
_LOOKS_NUMERIC = re.compile(r"(?i)\(?[-+]?(?:\.?\d[-+.\ded]*[ij]?|nan|inf(?:inity)?)\)?")
_DECIMAL_COMMA = re.compile(r"(?i)[-+]?\d+(?:,\d+)?(?:[ed][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_SPREADSHEET_ERROR = r"#(?:[A-Z/0]+[!?]|N/A)"  # such as #DIV/0!, which is no comment
_MISSING = ("NA", "N/A", "n/a", "null", "NULL", "None")
_INDEX_NAMES = ("", "index", "idx", "i", "row", "id", "node", "dof")

_Rows = list[tuple[int, list[str]]]  # each line's number and cells


def load_system(source: Source, with_vectors: bool) -> NoReturn:
    raise source.error(
        "this text has no Matrix Market or Harwell-Boeing header; for a list of row, column and value, "
        "put '%%MatrixMarket matrix coordinate real general' and a line 'ROWS COLUMNS ENTRIES' above it, "
        "and save a dense matrix as .npy"
    )


def load_vectors(source: Source, n: int) -> np.ndarray:
    with source.open_text() as stream:
        data = stream.read()
    if not data.isascii() and (grouped := re.search(rb"\d(\xc2\xa0|\xe2\x80\xaf)\d{3}(?!\d)", data)):
        cause = "a number has a space between its thousands: save it without"
        raise source.error(cause, data.count(b"\n", 0, grouped.start()) + 1)
    lines = plain(data).decode("utf-8", errors="replace").split("\n")
    start = next((at for at, line in enumerate(lines) if _is_data(line)), None)
    if start is None:
        _refuse_without_data(source, lines)
    title_lines = [at for at, line in enumerate(lines[:start], 1) if _content(line)]
    titles = [_content(lines[at - 1]) for at in title_lines]
    if titles and titles[-1].strip('"') in _MISSING:
        raise source.error(f"{quoted(titles[-1].encode())} is a missing value", title_lines[-1])
    body = "\n".join(lines[start:])
    numbers, widths, fault = scan(body.encode())
    if (
        fault is None
        and widths[0]
        and not widths[widths != widths[0]].any()
        and not re.search(_SPREADSHEET_ERROR, body)
    ):
        table = numbers.reshape(-1, widths[0])
        names, first_cell = titles[-1].split() if titles else [], lines[start].split()[0]
    else:
        rows = [(at, line) for at, line in enumerate(map(_content, lines[start:]), start + 1) if line]
        if rows[0][1][0] in ",;" and len(rows) > 1 and rows[1][1][0] not in ",;":
            title_lines.append(rows[0][0])
            titles.append(rows.pop(0)[1])  # pandas numbers its columns: ",0,1"
        separator = _separator(source, rows, titles, n)
        cells = _with_decimal_points(source, _split(source, rows, separator), separator)
        table, start, first_cell = _table(source, cells), rows[0][0] - 1, cells[0][1][0]
        names = [name.strip('" ') for name in titles[-1].split(separator)] if titles else []
    lengths = f"the right-hand side has length {len(table)}, but the matrix has {n} rows"
    if len(table) == n + 1:
        raise source.error(f"{lengths}; if this line is a header, start it with #", start + 1)
    if titles and len(table) == n - 1 and table.shape != (1, n):
        cause = f"{quoted(titles[-1].encode())} is not all numbers; if it is a title, {lengths}"
        raise source.error(cause, title_lines[-1])
    return _without_index(source, table, names, first_cell, start + 1)


def _refuse_without_data(source: Source, lines: list[str]) -> NoReturn:
    for at, line in enumerate(lines, 1):
        if any(map(_is_data, re.split(r"[\s,;]+", _content(line)))):
            raise source.error("no line holds only numbers: remove any column of labels or units", at)
    raise source.error("the file holds no numbers")


def _content(line: str) -> str:
    """A line without its comment; empty if only separators remain."""
    if "#" in line or "%" in line:
        line = re.sub(rf"(^|\s)(?!{_SPREADSHEET_ERROR})[%#].*", "", line)
    return line.strip() if line.strip(' \t\r,;"\x1a') else ""


def _is_data(line: str) -> bool:
    words = re.findall(r'[^\s,;"]+', _content(line))
    return bool(words) and all(map(_LOOKS_NUMERIC.fullmatch, words))


def _separator(source: Source, rows: list[tuple[int, str]], titles: list[str], n: int) -> str | None:
    """What lies between the cells; None for white space."""
    if any(";" in line for _, line in rows) or "sep=;" in titles:
        return ";"
    with_comma = [(at, line) for at, line in rows if "," in line]
    if not with_comma:
        return None
    if not all(_DECIMAL_COMMA.fullmatch(word.strip('"')) for _, line in with_comma for word in line.split()):
        return ","
    # Each comma stands alone between digits, and may be a decimal one.
    at, line = with_comma[0]
    if len(line.split()) > 1 or '"' in line or any(re.search(r",0\d|-0,", line) for _, line in rows):
        return None
    if (len(rows), n) == (1, 2) or (titles and titles[-1].count(",") == 1 and ", " not in titles[-1]):
        return ","
    if len(with_comma) < len(rows):
        return None
    cause = f"{quoted(line.encode())} is ambiguous: it may be two columns, or one number with a decimal comma"
    raise source.error(f"{cause}; write decimal points, or end each line with a semicolon", at)


def _split(source: Source, rows: list[tuple[int, str]], separator: str | None) -> _Rows:
    """The cells, without the empty ones that end a line or the empty columns that start all."""
    split = []
    for at, line in rows:
        if separator is None:
            cells = line.replace('"', " ").split()
        elif '"' not in line:
            cells = line.split(separator)
        else:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise source.error(f"this is not CSV ({error})", at) from None
        cells = [cell.strip() for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        split.append((at, cells or [""]))
    while all(len(cells) > 1 and not cells[0] for _, cells in split):
        split = [(at, cells[1:]) for at, cells in split]
    return split


def _with_decimal_points(source: Source, rows: _Rows, separator: str | None) -> _Rows:
    with_comma = [(at, cell) for at, cells in rows for cell in cells if "," in cell]
    if not with_comma and separator != ";":
        return rows
    with_point = [(at, cell) for at, cells in rows for cell in cells if "." in cell]
    # Where semicolons separate, the comma is the usual decimal mark; elsewhere the point is.
    unusual = with_point if separator == ";" else with_comma
    if with_comma and with_point:
        (at, cell), cause = with_comma[0], "the file has both points and commas in its numbers"
    elif unusual and all(_THOUSANDS.fullmatch(cell) for _, cell in unusual):
        (at, cell), cause = unusual[0], "its mark may set off decimals or thousands"
    else:
        return [(at, [cell.replace(",", ".") for cell in cells]) for at, cells in rows]
    remedy = "write decimal points, commas or spaces between numbers, and no separator of thousands"
    raise source.error(f"{quoted(cell.encode())} is ambiguous, as {cause}: {remedy}", at)


def _table(source: Source, rows: _Rows) -> np.ndarray:
    width = len(rows[0][1])
    words = [cell for _, cells in rows for cell in cells]
    parts = 2 if any(word.endswith(("i", "j", "J", "j)")) for word in words) else 1
    if parts == 2:
        words = [f"{z[1] or 0} {z[2]}" if (z := _COMPLEX.fullmatch(word)) else f"{word} 0" for word in words]
    numbers, counts, _ = scan("\n".join(words).encode())
    sound, seen = int(np.append(counts != parts, True).argmax()), 0
    for at, cells in rows:
        if seen + len(cells) > sound:
            cell = cells[sound - seen]
            raise source.error(not_a_number(cell.encode()) if cell else "a cell is empty", at)
        if len(cells) != width:
            raise source.error(f"expected {width} as on line {rows[0][0]} but found {len(cells)} numbers", at)
        seen += width
    return scalars(numbers.reshape(-1, parts)).reshape(-1, width)


def _without_index(
    source: Source, table: np.ndarray, names: list[str], first_cell: str, line: int
) -> np.ndarray:
    """Drops a first column that numbers the rows, which must not pass for a right-hand side."""
    rows, width = table.shape
    if width == 1 or not first_cell.isdigit() or (table[:, 0] != np.round(table[:, 0])).any():
        return table
    counts = (np.diff(table[:, 0]) == 1).all()
    if len(names) == width and names[0].lower() in _INDEX_NAMES:
        if counts:
            return table[:, 1:]
        cause = "the first column is ambiguous, as it is headed like row numbers but does not count up by one"
        raise source.error(f"{cause}: sort the rows, or remove or rename it", line)
    if rows < 3 or not counts or first_cell not in ("0", "1"):
        return table
    raise source.error(
        "the first column is ambiguous, as it counts the rows: head it 'index' to have it skipped, "
        f"or write {first_cell}.0 to keep it as a right-hand side",
        line,
    )
