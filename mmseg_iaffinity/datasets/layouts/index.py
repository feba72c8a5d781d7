"""Finds an image by how people and their tools write its name."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from ...formats.names import clean

LONGEST_NAME = 4096
UPLOAD_PREFIX = re.compile(r'(^|/)[0-9a-f]{8}(-|__)(?=[^/]+$)')  # Label Studio adds it


def _key(name: str) -> str:
    return clean(name.replace('\\', '/')).strip('\'"')


class FileIndex:
    """Names match in any case, with or without folders, suffix or leading zeros."""

    def __init__(self, folder: Path, files: Iterable[Path]) -> None:
        self._by_key: dict[str, list[Path]] = defaultdict(list)
        depth = len(folder.parts)
        for path in files:
            whole = _key('/'.join(path.parts[depth:]))
            bare = os.path.splitext(whole)[0].rstrip()
            name, stem = (form.rpartition('/')[2].strip() for form in (whole, bare))
            keys = {whole, bare, f'/{name}', f'/{stem}'}
            if stem.isdecimal() and len(stem) <= 30:  # spreadsheets drop leading zeros
                keys.add(f'#{int(stem)}')
            for key in keys:
                self._by_key[key].append(path)

    def _find(self, name: str) -> list[Path]:
        parts = _key(name).split('/')
        keys = ['/'.join(parts[start:]) for start in range(len(parts))] + [f'/{parts[-1]}']
        if number := re.fullmatch(r'(\d{1,30})([.,]0+)?', parts[-1]):
            keys.append(f'#{int(number[1])}')
        found = next((self._by_key[key] for key in keys if key in self._by_key), [])
        if len(found) < 2:
            return found
        ending = f'/{"/".join(parts[-2:])}'
        exact = [path for path in found if name in (path.name, path.stem)]
        return exact or [path for path in found if _key(str(path)).endswith(ending)] or found

    def find(self, name: str) -> list[Path]:
        """The files that `name` could mean, at the first reading that fits any."""
        if len(name) > LONGEST_NAME:
            return []
        if (found := self._find(name)) or not re.search('[/%-]', name):
            return found
        address = unquote(re.sub(r'^.*\?d=|[?#].*$', '', name))
        return self._find(address) or self._find(UPLOAD_PREFIX.sub(r'\1', address))
