"""Makes large imports quicker, in a process that is Heatloop's own."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Keep the garbage collector away from the modules that are imported inside.

    They last as long as the process. Searching them for garbage, as they load and again at exit, would take
    two fifths of a short command's time.
    """
    was_enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        # Whatever garbage is frozen stays for good, so a block that loaded nothing freezes nothing.
        if len(sys.modules) > modules:
            gc.freeze()
        if was_enabled:
            gc.enable()
