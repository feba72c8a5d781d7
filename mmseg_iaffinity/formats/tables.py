"""The rows of a workbook or of JSON records, as the text that a CSV file would hold."""

import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ..errors import UserError

MOST_BYTES = 256_000_000  # of a sheet, or of a workbook once it is unpacked
MOST_COLUMNS, MOST_CELLS = 2_000, 50_000_000
Row = tuple[int, list[str]]  # with its line number


def check_shape(path: Path, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise UserError(
            f'{path} is beyond the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. '
            'Keep only the columns of images, tags and splits.'
        )


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return '' if value is None else str(value).strip()


def _page(path: Path, page: Any) -> list[Row]:
    rows, width = [], 0
    page.reset_dimensions()  # some programs write a wrong size
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        check_shape(path, line * 20, 1)  # empty rows take time too
        if cells:
            rows.append((line, cells))
            check_shape(path, len(rows), width := max(width, len(cells)))
    return rows


def workbook_rows(path: Path, data: bytes) -> dict[str, list[Row]]:
    """The rows of each visible page of an .xlsx file. Formulas give their last saved values."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter('ignore')  # about styles
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise UserError(f'{path} unpacks to over {MOST_BYTES:,} bytes. Save it as CSV.')
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {p.title: _page(path, p) for p in book.worksheets if p.sheet_state == 'visible'}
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


def json_rows(path: Path, text: str) -> list[Row]:
    """A header and rows, from a list of objects, one on each line, or a dict by image."""
    try:
        records = [(line, item) for line, item in _records(path, text) if isinstance(item, dict)]
        for _, item in records:  # Label Studio keeps the image's name one level down
            item.update(item.pop('data') if isinstance(item.get('data'), dict) else {})
        keys = list(dict.fromkeys(key for _, item in records for key in item))
        check_shape(path, len(records), len(keys))
        return [(0, keys), *((line, [_text(item.get(k)) for k in keys]) for line, item in records)]
    except UserError:
        raise
    except (ValueError, RecursionError) as error:
        raise UserError(f'{path} is not valid JSON ({str(error)[:80]}).') from None
