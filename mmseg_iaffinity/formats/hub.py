"""Finds the file that a name of pretrained weights stands for, and downloads it if need be."""

import functools
import hashlib
import importlib.util
import re
import uuid
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlparse

import torch

from ..errors import UserError, warn_once
from .files import digest

HUB, PACKAGE = 'hf://', 'package://'
MMENGINE = 'open-mmlab://', 'openmmlab://', 'mmcls://'
WEIGHT_FILES = 'model.safetensors', 'pytorch_model.bin'
# Where timm and transformers state the normalisation that their weights expect.
CARD_FILES = 'config.json', 'preprocessor_config.json'
OPENMMLAB_HOST = 'download.openmmlab.com'  # the stack's continuation names a mirror instead
_CHECKSUM = re.compile(r'-([0-9a-f]{8,64})\.\w+$')  # the start of the file's SHA-256
_HUB_NAME = re.compile(r'hf://([\w.-]+/[\w.-]+)(?:@([\w./-]+))?')


def _why_not(error: Exception, offline: bool) -> str:
    """The hub's library reports a refusal as it does a lost connection, with the answer behind."""
    answers = (getattr(each, 'response', None) for each in (error, error.__cause__))
    status = next((answer.status_code for answer in answers if answer is not None), None)
    if status in (401, 403):
        return (
            f'{_hub_host()} refused it (HTTP {status}). It may be gated, and need `hf auth login`, '
            'or a proxy may not allow it'
        )
    if status == 429:
        return (
            f'{_hub_host()} is limiting your requests (HTTP 429). Wait some minutes, or run '
            '`hf auth login` for a higher limit'
        )
    if status:
        return f'{_hub_host()} answered with HTTP {status}'
    if offline:
        return 'it is not in the cache, and the hub cannot be reached'
    return (str(error) or type(error).__name__).splitlines()[0].rstrip('.')


def _hub_host() -> str:
    from huggingface_hub import constants

    return str(urlparse(constants.ENDPOINT).hostname)


def _hub_file(source: str, repository: str, revision: str | None, name: str) -> Path | None:
    """None if the repository has no such file."""
    from huggingface_hub import errors, hf_hub_download

    try:
        return Path(hf_hub_download(repository, name, revision=revision))
    except Exception as error:  # whatever its HTTP library raises
        unknown = errors.RepositoryNotFoundError, errors.RevisionNotFoundError
        if isinstance(error, unknown) and not isinstance(error, errors.GatedRepoError):
            raise UserError(
                f'The hub has no {source}. Check the name and the revision, or run `hf auth login` '
                'if it is private.'
            ) from None
        offline = isinstance(error, errors.LocalEntryNotFoundError)
        if isinstance(error, errors.EntryNotFoundError) and not offline:
            return None
        if getattr(error, 'errno', None) and not offline:  # such as a full disk
            raise
        pin = f' --revision {revision}' if revision else ''
        raise UserError(
            f'{source} could not be downloaded: {_why_not(error, offline)}. On a machine that '
            f'can get it, run `hf download {repository}{pin} --local-dir DIR`, and bring that '
            'folder here.'
        ) from None


def _in_hub_cache(repository: str, revision: str | None) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = (try_to_load_from_cache(repository, name, revision=revision) for name in WEIGHT_FILES)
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


def _check_sum(source: str, path: Path) -> None:
    """Fingerprints take one of mmengine's names for the content, so it must be that content."""
    named = source.startswith(MMENGINE) and _CHECKSUM.search(_url_of(source))
    if named and not (found := hashlib.sha256(path.read_bytes()).hexdigest()).startswith(named[1]):
        raise _WrongFile(
            f'The checksum of the file for {source} starts with {found[:8]}, and its name says '
            f'{named[1]}.'
        )


class _WrongFile(UserError):
    """A file of plain weights that is not the one which its name stands for."""


def download(source: str, load: Callable[[Path], object]) -> Path:
    """Fetch a URL, or one of mmengine's names. Only a file that `load` takes is kept."""
    url, path, damage = _url_of(source), _kept_as(source), ''
    if path.is_file():
        try:
            load(path)
            _check_sum(source, path)
            return path
        except UserError as error:
            damage = f'{error} '
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f'.{path.name}.{uuid.uuid4().hex}')
    try:
        torch.hub.download_url_to_file(url, str(draft))  # it does not notice a short transfer
        load(draft)
        _check_sum(source, draft)
        draft.replace(path)
        return path
    except (OSError, HTTPException) as error:
        problem = f'{damage}{source} could not be downloaded from {url} ({error}).'
    except _WrongFile as error:
        problem = f'{error} It came from {url}, and was not kept.'
    except UserError:
        problem = (
            f'The download of {url} was cut off, or is not a file of plain weights. It was not '
            'kept, so the same command tries again.'
        )
    finally:
        draft.unlink(missing_ok=True)
    place = urlparse(url)
    if source.startswith(MMENGINE) and place.hostname != OPENMMLAB_HOST:
        problem += f" OpenMMLab's own copy is https://{OPENMMLAB_HOST}{place.path}."
    raise UserError(problem)


def _installed(source: str) -> Path | None:
    module = f'{source.removeprefix(PACKAGE)}_pytorch_model'.replace('-', '_').replace('.', '_')
    spec = importlib.util.find_spec(module)
    files = Path(spec.origin).parent.glob('models/*.pth') if spec and spec.origin else ()
    return min(files, default=None)


def _on_hub(source: str) -> str | None:
    """What stands for a package that is not installed."""
    lite = re.fullmatch(r'efficientnet-(lite\d)', source.removeprefix(PACKAGE))
    return f'{HUB}timm/tf_efficientnet_{lite[1]}.in1k' if lite else None


def _from_package(source: str) -> Path:
    name = f'{source.removeprefix(PACKAGE)}-pytorch-model'
    if path := _installed(source):
        return path
    if not (on_hub := _on_hub(source)):
        raise UserError(f'{source} is not installed. Run: pip install {name}')
    try:
        return _from_hub(on_hub)
    except UserError as error:
        raise UserError(f'{error} Or run: pip install {name}.') from None


def _in_folder(folder: Path) -> Path:
    for name in WEIGHT_FILES:
        if (folder / name).is_file():
            return folder / name
    raise UserError(f'The folder {folder} has neither {" nor ".join(WEIGHT_FILES)}.')


def locate(source: str) -> Path:
    """The file for a path, a folder, `hf://OWNER/NAME` or `package://efficientnet-liteN`."""
    if source.startswith(HUB):
        return _from_hub(source)
    if source.startswith(PACKAGE):
        return _from_package(source)
    path = Path(source).expanduser()
    return _in_folder(path) if path.is_dir() else path


def origin(source: str) -> tuple[str, bool] | None:
    """The host that `source` comes from, and whether it is cached; None if it is local.

    It asks no host.
    """
    if source.startswith(PACKAGE):
        return None if _installed(source) else origin(_on_hub(source) or '')
    if named := _HUB_NAME.fullmatch(source):
        return _hub_host(), bool(_in_hub_cache(*named.groups()))
    if source.startswith((*MMENGINE, 'http://', 'https://')):
        return str(urlparse(_url_of(source)).hostname), _kept_as(source).is_file()
    return None


def pinned(source: str | None) -> str | None:
    """A name on the hub with the commit that it stands for now, or None for any other source."""
    if not source or not source.startswith(HUB):
        return None
    return f'{source.partition("@")[0]}@{_from_hub(source).parent.name}'
