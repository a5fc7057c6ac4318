"""Sharing the first run's compiling with an idle core."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress

from ...pipeline.cache_folder import cache_folder


def compile_ahead() -> None:
    """If nothing was ever compiled, have another process fill the cache while this one reads and compiles the model."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        if any(cache_folder().iterdir()) or not os.access(cache_folder(), os.W_OK) or (os.cpu_count() or 1) == 1:
            return
        command = [sys.executable, "-P", "-m", "arrayrqmc.pipeline.warming"]
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(helper.wait)
        atexit.register(helper.kill)  # These run in reverse.
