"""What a run says of itself: warnings, disputed tags, what to correct, and exported labels."""

from .before_corrections import begin
from .page import write_page
from .stage_warnings import examine

__all__ = ['begin', 'examine', 'write_page']
