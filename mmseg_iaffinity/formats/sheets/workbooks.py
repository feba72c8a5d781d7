"""The rows of a workbook or of JSON records, as the text that a CSV file would hold."""

import bisect
import io
import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import UserError
from .cell_values import json_names

MOST_BYTES = 256_000_000  # of a sheet, or of a workbook once it is unpacked
MOST_COLUMNS, MOST_CELLS = 2_000, 50_000_000
UNSAVED = '\0'  # a formula that was never computed
Row = tuple[int, list[str]]  # with its line number


def check_shape(path: Path, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise UserError(
            f'{path} is beyond the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. '
            'Keep only the columns of images, tags and splits.'
        )


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return '' if value is None else str(value).strip()


def _peculiar(page: Any) -> tuple[list[str], list[str]]:
    """The page's merged ranges, and its formulas that have no value. openpyxl tells neither."""
    merged, formulas = [], {}
    with page._get_source() as source:
        for _, part in ElementTree.iterparse(source):
            if (tag := part.tag.rpartition('}')[2]) == 'mergeCell':
                merged.append(part.attrib['ref'])
            elif tag == 'c' and part.get('r') and part.find('{*}f') is not None:
                # A formula may also have given empty text.
                formulas[part.attrib['r']] = part.findtext('{*}v') or part.get('t') == 'str'
            elif tag == 'row':
                part.clear()
    # XlsxWriter saves 0 for each, and asks Excel to compute them.
    stale = {*formulas.values()} == {'0'} and page.parent.calculation.fullCalcOnLoad
    return merged, [place for place, value in formulas.items() if stale or not value]


def _page(path: Path, page: Any) -> list[Row]:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    rows, width = {}, 0
    page.reset_dimensions()  # some programs write a wrong size
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        check_shape(path, line * 20, 1)  # empty rows take time too
        if cells:
            rows[line] = cells
            check_shape(path, len(rows), width := max(width, len(cells)))

    def put(line: int, column: int, text: str) -> None:
        check_shape(path, len(rows), column)
        cells = rows.setdefault(line, [])
        cells += [''] * (column - len(cells))
        cells[column - 1] = text

    merged, unsaved = _peculiar(page)
    for place in unsaved:
        line, column = coordinate_to_tuple(place)
        put(line, column, UNSAVED)
    lines = sorted(rows)
    for left, top, _, bottom in map(range_boundaries, merged):  # one speaks for all its rows
        if len(rows.get(top, ())) >= left:
            for line in lines[bisect.bisect(lines, top) : bisect.bisect(lines, bottom)]:
                put(line, left, rows[top][left - 1])
    return sorted(rows.items())


def refuse_unsaved(path: Path, page: str, rows: list[Row]) -> None:
    if lines := [line for line, cells in rows if UNSAVED in cells]:
        raise UserError(
            f'{path} has formulas with no saved value, first in row {lines[0]} of {page!r}. Open '
            'it in Excel or LibreOffice and save it, or write plain values.'
        )


def workbook_rows(path: Path, data: bytes) -> dict[str, list[Row]]:
    """The rows of each visible page of an .xlsx file. Formulas give their last saved values."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter('ignore')  # about styles
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise UserError(f'{path} unpacks to over {MOST_BYTES:,} bytes. Save it as CSV.')
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = [page for page in book.worksheets if page.sheet_state == 'visible']
            return {page.title: _page(path, page) for page in pages}
    except UserError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        reason = str(error)[:80]
        raise UserError(
            f'{path} is not an .xlsx workbook ({reason}). Save it as "CSV UTF-8".'
        ) from None


def _records(path: Path, text: str) -> list[tuple[int, Any]]:
    try:
        content = json.loads(text)
    except ValueError:
        if path.suffix.lower() == '.json' and not text.lstrip().startswith('{"'):
            raise
        lines = enumerate(text.split('\n'), 1)
        return [(line, json.loads(each)) for line, each in lines if each.strip()]
    if isinstance(content, dict) and path.suffix.lower() == '.json':
        lists = [
            v for v in content.values() if v and isinstance(v, list) and isinstance(v[0], dict)
        ]
        if len(lists) == 1 and len(content) < 5 and not any('.' in key for key in content):
            content = lists[0]  # as in {"images": [...]}
        else:
            content = [
                {'image': name, **(value if isinstance(value, dict) else {'tags': value})}
                for name, value in content.items()
            ]
    return list(enumerate(content if isinstance(content, list) else [content], 1))


def _is_task(item: dict) -> bool:
    return isinstance(item.get('data'), dict) and isinstance(item.get('annotations'), list)


def _task(item: dict) -> dict | None:
    """A task of Label Studio's full JSON as a row, or None if it was skipped or not yet done."""
    done = [a for a in item['annotations'] if isinstance(a, dict) and not a.get('was_cancelled')]
    results = [a.get('result') or [] for a in [a for a in done if a.get('ground_truth')] or done]
    # Comments, ratings and relations are results too, and name no class.
    values = [part.get('value') for parts in results for part in parts if isinstance(part, dict)]
    named = [
        names
        for value in values
        for key, names in (value.items() if isinstance(value, dict) else ())
        if key.endswith(('labels', 'choices', 'taxonomy'))
    ]
    data = {k: v for k, v in item['data'].items() if not re.search('(?i)tag|label|class|categ', k)}
    return {**data, 'tags': sorted(set(json_names(named)))} if done else None


def json_rows(path: Path, text: str) -> list[Row]:
    """A header and rows, from a list of objects, one on each line, or a dict by image."""
    try:
        records = [(line, item) for line, item in _records(path, text) if isinstance(item, dict)]
        if records and all(map(_is_task, (item for _, item in records))):
            records = [(line, row) for line, item in records if (row := _task(item))]
        for _, item in records:  # some tools keep the image's name one level down
            item.update(item.pop('data') if isinstance(item.get('data'), dict) else {})
        keys = list(dict.fromkeys(key for _, item in records for key in item))
        check_shape(path, len(records), len(keys))
        return [(0, keys), *((line, [_text(item.get(k)) for k in keys]) for line, item in records)]
    except UserError:
        raise
    except (ValueError, RecursionError) as error:
        raise UserError(f'{path} is not valid JSON ({str(error)[:80]}).') from None
