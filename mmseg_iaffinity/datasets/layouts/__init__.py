"""One small reader for each way in which people's tools lay a data set out."""

from ...errors import UserError
from . import class_folders, coco, sheets, sidecars, voc, yolo
from .leftovers import account_for_the_rest
from .reading import Options, Reading
from .survey import Survey

# Each has `claim(survey, options)`, which gives the files that show a folder to be its kind, and
# `read(survey, options, those files)`.
LAYOUTS = {
    'voc': voc,
    'coco': coco,
    'yolo': yolo,
    'sidecars': sidecars,
    'sheets': sheets,
    'folders': class_folders,
}


def read_layout(survey: Survey, options: Options, layout: str | None) -> Reading:
    """Read the folder as `layout`, or as the one layout that claims it."""
    if layout is None and (options.labels or sheets.own_sheet(survey)):
        layout = 'sheets'
    as_voc = voc.claim(survey, options) if layout is None else []
    if as_voc and voc.has_tags(as_voc[0]):
        layout = 'voc'
    names = [layout] if layout else ['coco', 'yolo', 'sidecars', 'sheets']
    claims = {name: files for name in names if (files := LAYOUTS[name].claim(survey, options))}
    claims = claims or ({'voc': as_voc} if as_voc else {})  # which will say what it lacks
    if len(claims) > 1:
        both = ' and in '.join(f'{files[0]} (dataset.layout={k})' for k, files in claims.items())
        raise UserError(f'There are tags in {both}. Set the one that you mean.')
    if layout not in (None, 'folders') and not claims:
        raise UserError(f'{survey.root} shows no sign of the layout {layout} (dataset.layout).')
    name, files = next(iter(claims.items()), ('folders', []))
    reading = LAYOUTS[name].read(survey, options, files)
    if name != 'voc':
        account_for_the_rest(survey, options, reading, chosen=layout is not None)
    return reading
