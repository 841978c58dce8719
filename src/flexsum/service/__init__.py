"""The public functions over HTTP, and a page for them. It needs the extra ``serve``."""

from flexsum.service._limits import Limits
from flexsum.service._server import serve

__all__ = ["Limits", "serve"]
