"""Finds the file that a name of pretrained weights stands for, and downloads it if need be."""

import contextlib
import functools
import re
import uuid
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlparse

import huggingface_hub as hub
import torch
from huggingface_hub import constants, errors

from ..errors import UserError, warn_once
from .files import digest, file_digest

HUB = 'hf://'
MMENGINE = 'open-mmlab://', 'openmmlab://', 'mmcls://'
WEIGHT_FILES = 'model.safetensors', 'pytorch_model.bin'
# Where timm and transformers state the normalisation that their weights expect.
CARD_FILES = 'config.json', 'preprocessor_config.json'
OPENMMLAB_HOST = 'download.openmmlab.com'  # the stack's continuation names a mirror instead
REFUSALS = {401: 'refused it', 403: 'refused it', 429: 'is limiting your requests'}
_CHECKSUM = re.compile(r'-([0-9a-f]{8,64})\.\w+$')  # the start of the file's SHA-256
_HUB_NAME = re.compile(r'hf://([\w.-]+/[\w.-]+)(?:@([\w./-]+))?')


def _hub_file(source: str, repository: str, revision: str | None, name: str) -> Path | None:
    """None if the repository has no such file."""
    try:
        return Path(hub.hf_hub_download(repository, name, revision=revision))
    except Exception as error:  # whatever its HTTP library raises
        is_lost = isinstance(error, errors.LocalEntryNotFoundError)
        if isinstance(error, errors.EntryNotFoundError) and not is_lost:
            return None
        if getattr(error, 'errno', None) and not is_lost:  # such as a full disk
            raise
        # The library reports a refusal as it does a lost connection, with the answer behind it.
        answers = (getattr(each, 'response', None) for each in (error, error.__cause__))
        status = next((answer.status_code for answer in answers if answer is not None), None)
        reason = 'it is not in the cache, and the hub cannot be reached'
        if status:
            reason = f'the hub {REFUSALS.get(status, "answered")} (HTTP {status})'
        pin = f' --revision {revision}' if revision else ''
        raise UserError(
            f'{source} could not be downloaded: {reason}. Check its name, and whether it needs '
            f'`hf auth login`. Or run `hf download {repository}{pin} --local-dir DIR` on another '
            'machine, and bring that folder here.'
        ) from None


def _in_hub_cache(repository: str, revision: str | None) -> Path | None:
    found = (
        hub.try_to_load_from_cache(repository, name, revision=revision) for name in WEIGHT_FILES
    )
    return next((Path(path) for path in found if isinstance(path, str)), None)


@functools.cache
def _from_hub(source: str) -> Path:
    if not (named := _HUB_NAME.fullmatch(source)):
        raise UserError(f'{source} must be hf://OWNER/NAME or hf://OWNER/NAME@REVISION.')
    repository, revision = named.groups()
    files = (_hub_file(source, repository, revision, name) for name in WEIGHT_FILES)
    try:
        path = next(filter(None, files), None)
    except UserError:  # offline, the first name fails although the cache may hold the second
        if not (path := _in_hub_cache(repository, revision)):
            raise
    if not path:
        raise UserError(f'{source} has neither {" nor ".join(WEIGHT_FILES)}.')
    # The snapshot's folder is named by its commit, so these land beside the weights.
    try:
        card = _hub_file(source, repository, path.parent.name, CARD_FILES[0])
        if card and b'"pretrained_cfg"' not in card.read_bytes():  # timm's have no second file
            _hub_file(source, repository, path.parent.name, CARD_FILES[1])
    except UserError:
        warn_once(
            f'The description of {source} could not be downloaded, so its normalisation is taken '
            "to be the backbone's usual one."
        )
    return path


def _url_of(source: str) -> str:
    from mmengine.runner import checkpoint

    scheme, _, name = source.partition('://')
    url = source if scheme in ('http', 'https') else None
    if scheme in ('open-mmlab', 'openmmlab'):
        url = checkpoint.get_external_models().get(name)
    elif scheme == 'mmcls':
        url = checkpoint.get_mmcls_models().get(name)
    if url is None:
        raise UserError(f'{source} is not a name that mmengine knows. Give a local file.')
    return url


def _kept_as(source: str) -> Path:
    """Where a download is kept, in the folder that mmengine uses."""
    url = _url_of(source)
    name = Path(urlparse(url).path).name
    # Many URLs end alike. A name with a checksum in it cannot clash, and is shared with mmengine.
    if not source.startswith(MMENGINE) and not re.search(r'-(?=\d*[a-f])[0-9a-f]{8,}\.', name):
        name = f'{digest(url)}-{name}'
    return Path(torch.hub.get_dir(), 'checkpoints', name)


def download(source: str, load: Callable[[Path], object]) -> Path:
    """Fetch a URL, or one of mmengine's names. Only a file that `load` takes is kept."""
    url, path = _url_of(source), _kept_as(source)

    def checked(file: Path) -> Path:
        """Fingerprints take one of mmengine's names for the content, so it must be that content."""
        load(file)
        named = source.startswith(MMENGINE) and _CHECKSUM.search(url)
        if named and not (found := file_digest(file)[:8]).startswith(named[1][:8]):
            raise UserError(f'Its checksum starts with {found}, and its name says {named[1]}.')
        return file

    with contextlib.suppress(UserError):
        return checked(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f'.{path.name}.{uuid.uuid4().hex}')
    try:
        torch.hub.download_url_to_file(url, str(draft))  # it does not notice a short transfer
        return checked(draft).replace(path)
    except (OSError, HTTPException, UserError) as error:
        reason = str(error).replace(str(draft), 'It').rstrip('.')
        other = f" OpenMMLab's own copy is https://{OPENMMLAB_HOST}{urlparse(url).path}."
        hint = other * source.startswith(MMENGINE)
        raise UserError(f'{source} could not be downloaded from {url} ({reason}).{hint}') from None
    finally:
        draft.unlink(missing_ok=True)


def _in_folder(folder: Path) -> Path:
    for name in WEIGHT_FILES:
        if (folder / name).is_file():
            return folder / name
    raise UserError(f'The folder {folder} has neither {" nor ".join(WEIGHT_FILES)}.')


def locate(source: str) -> Path:
    """The file for a path, a folder or `hf://OWNER/NAME`."""
    if source.startswith(HUB):
        return _from_hub(source)
    path = Path(source).expanduser()
    return _in_folder(path) if path.is_dir() else path


def origin(source: str) -> tuple[str, bool] | None:
    """The host that `source` comes from, and whether it is cached; None if it is local.

    It asks no host.
    """
    if named := _HUB_NAME.fullmatch(source):
        return str(urlparse(constants.ENDPOINT).hostname), bool(_in_hub_cache(*named.groups()))
    if source.startswith((*MMENGINE, 'http://', 'https://')):
        return str(urlparse(_url_of(source)).hostname), _kept_as(source).is_file()
    return None


def pinned(source: str | None) -> str | None:
    """A name on the hub with the commit that it stands for now, or None for any other source."""
    if not source or not source.startswith(HUB):
        return None
    return f'{source.partition("@")[0]}@{_from_hub(source).parent.name}'
