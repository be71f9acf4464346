"""Compiles a C file of this folder into a library that passes for a maker's."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path


@functools.cache
def compiled(source, soname):
    folder = Path(tempfile.mkdtemp(prefix="standin-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    library = folder / soname
    options = ["-shared", "-fPIC", "-O1", "-Wall", f"-Wl,-soname,{soname}"]
    source = Path(__file__).with_name(source)
    subprocess.run(["gcc", *options, "-o", library, source, "-lm"], check=True)
    library.with_suffix("").symlink_to(library)
    return library
