"""Names the files that are passed over, though they may be meant as images or tags."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ..errors import UserError
from .files import read_bytes
from .images.reader import SUFFIXES
from .sheets.workbooks import MOST_BYTES, workbook_rows

DICOM = 'DICOM', 'Convert them to 16-bit PNG or TIFF, as with `dcm2pnm +on2` of DCMTK, or pydicom.'
KINDS = {
    '.dcm .dicom .ima': DICOM,
    '.nii .nii.gz .nrrd .mha .mhd .mgz .mrc': (
        'NIfTI or other volumes',
        'Save their slices as TIFF, as with nibabel or SimpleITK, and tifffile.',
    ),
    '.svs .ndpi .mrxs .scn .vms .bif .isyntax .qptiff': (
        'whole slides',
        'Cut them into tiles, as with QuPath or `vips dzsave`.',
    ),
    '.czi .nd2 .lif .lsm .oib .oir .vsi .ims .dm3 .dm4': (
        "a microscope's own format",
        'Convert them to TIFF, with Fiji or `bfconvert`.',
    ),
    '.mp4 .avi .mov .mkv .webm .wmv .mpg .mpeg .m4v .mts': (
        'video',
        'Save frames, as with `ffmpeg -i video.mp4 -vf fps=1 frame%05d.jpg`.',
    ),
    '.img .ecw .sid .vrt .nc .hdf .h5 .hdf5 .fits .ntf': (
        'rasters of another format',
        'Convert them to TIFF, as with `gdal_translate`.',
    ),
    '.cr2 .cr3 .nef .arw .dng .raf .orf .rw2 .psd .exr .hdr .jxl .j2k': (
        'pictures of another format',
        'Export them as JPEG, PNG or TIFF.',
    ),
    '.zip .tar .tar.gz .tgz .rar .7z': ('archives', 'Unpack them, if they hold images.'),
}
_KIND_OF = {suffix: kind for suffixes, kind in KINDS.items() for suffix in suffixes.split()}


def _kind(path: Path) -> tuple[str, str] | None:
    if not path.exists():
        return 'links to something that is not there', 'Mend or remove them.'
    suffix = ''.join(path.suffixes[-2:]) if path.suffix.lower() == '.gz' else path.suffix
    if kind := _KIND_OF.get(suffix.lower()):
        return kind
    try:
        if suffix.lower() in ('.xlsx', '.xlsm'):
            pages = workbook_rows(path, read_bytes(path, MOST_BYTES))
            empty = 'empty workbooks', 'Fill in the tags on a visible page, and save.'
            return None if any(pages.values()) else empty
        if not suffix[1:].isalpha() and path.is_file():  # scanners give numbers for names
            with path.open('rb') as file:
                return DICOM if file.read(132)[128:] == b'DICM' else None
    except (UserError, OSError):
        pass
    return None


def passed_over(paths: Iterable[Path]) -> list[str]:
    """A sentence for each kind of file among `paths` that is not read."""
    found = defaultdict(list)
    for path in paths:
        if path.suffix.lower() not in SUFFIXES and (kind := _kind(path)):
            found[kind].append(path)
    return [
        f'{len(each):,} file(s) are {what}, and are not read, first {each[0]}. {remedy}'
        for (what, remedy), each in found.items()
    ]
