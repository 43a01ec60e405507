"""A text file or a workbook, as rows of text."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

LARGEST_FILE = 250_000_000  # bytes, unpacked; a century of hourly rows is about 50 MB
Rows = list[list[str]]


def candidate_tables(path: Path, sheet: str | int | None, encoding: str | None) -> Iterator[Rows]:
    """The file split in each plausible way, the likeliest first. Row k is line k + 1."""
    try:
        _check_size(path.stat().st_size)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"It can't be opened: {error.strerror}.") from error
    if raw.startswith(b"PK\x03\x04"):
        yield _worksheet(raw, sheet)
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old .xls workbook. Save it as .xlsx or .csv.")
    if sheet is not None:
        raise InputError("It is a text file, which has no sheets. Leave out sheet=.")
    lines = re.split(r"\r\n|\n|\r", _decode(raw, encoding))
    probe = [line for line in lines[:: len(lines) // 200 + 1] if re.search(r"\d", line)]
    for delimiter in "\t;|,":
        if sum(delimiter in line for line in probe) >= 0.3 * len(probe):
            yield [_split(line, delimiter) for line in lines]
    yield _split_on_spaces(lines)


def _split_on_spaces(lines: list[str]) -> Rows:
    """A short row's values keep their columns if they line up with those of a full row."""
    rows = [line.split() for line in lines]
    data = [k for k, row in enumerate(rows) if row and row[0][0].isdigit()]
    widths = Counter(len(rows[k]) for k in data)
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    full = next((k for k in data if len(rows[k]) == width), 0)
    for k in data:
        if len(rows[k]) == width:
            full = k
        elif len(rows[k]) < width <= 100 and re.search(r"\S\s{3,}\S", lines[k].rstrip()):
            spans = [word.span() for word in re.finditer(r"\S+", lines[full].expandtabs())]
            places = [
                [j for j, (start, end) in enumerate(spans) if start < w.end() and w.start() < end]
                for w in re.finditer(r"\S+", lines[k].expandtabs())
            ]
            cells = {js[0]: text for js, text in zip(places, rows[k], strict=True) if len(js) == 1}
            if len(cells) == len(rows[k]) and 0 in cells:
                rows[k] = [cells.get(j, "") for j in range(width)]
    return rows


def _split(line: str, delimiter: str) -> list[str]:
    # Line by line, so that a stray quote in a title can't swallow the table.
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _check_size(size: int) -> None:
    if size > LARGEST_FILE:
        raise InputError(
            f"It holds {size / 1e6:,.0f} MB, and the limit is {LARGEST_FILE / 1e6:.0f} MB. "
            "Export one station, or daily values."
        )


def _decode(raw: bytes, encoding: str | None) -> str:
    if encoding is None and raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"It is not {encoding} text. Name another with encoding=.") from error
    # Digits and separators are the same in every legacy code page, so only labels can suffer.
    return raw.decode("cp1252", errors="replace")


def _worksheet(raw: bytes, sheet: str | int | None) -> Rows:
    import openpyxl  # slow to import, and seldom needed

    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError("It is a zip archive, but no readable .xlsx workbook.") from error
    chosen = [
        page
        for k, page in enumerate(book.worksheets)
        if sheet == k
        or str(sheet).casefold() == page.title.casefold()
        or (sheet is None and any(any(row) for row in page.iter_rows(values_only=True)))
    ]
    if len(chosen) != 1:
        raise InputError(f"Choose one of its sheets with sheet=: {book.sheetnames}.")
    chosen[0].reset_dimensions()
    # An exponent marks a float as one whose dot is surely a decimal point.
    return [
        [
            ""
            if x is None
            else f"{x:.16e}"
            if isinstance(x, float) and x % 1
            else str(x).strip().removesuffix(".0")
            for x in row
        ]
        for row in chosen[0].iter_rows(values_only=True)
    ]
