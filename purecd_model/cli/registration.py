"""`purecd register`: one file in site-packages, which Python reads each time that it starts."""

import site
import subprocess
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from purecd_model.files.writing.disk import replace_file

from .outputs import Mistake

PTH_FILE_NAME = "purecd_register.pth"
# Python runs a line that begins with "import". An uninstall leaves this file, so it must not fail.
PTH_CONTENT = rb"""# Lists the solver PURECD in CVXPY. To stop that, delete this file.
import sys; exec("try: import purecd_hook\nexcept ImportError: pass")
"""


def register() -> None:
    path = _folder() / PTH_FILE_NAME
    if not (path.is_file() and path.read_bytes() == PTH_CONTENT):
        try:
            replace_file(str(path), PTH_CONTENT)
        except OSError as error:
            raise Mistake(
                f"cannot write {path}: {error.strerror}. Run this as the owner of that folder, or "
                "install purecd-model in a virtual environment of your own. Without registering, "
                "import purecd_model before any library that uses CVXPY."
            ) from None
        if not _takes_effect():
            path.unlink()
            raise Mistake(
                f"a new Python process does not find purecd-model while it reads {path.parent}, so "
                f"nothing was registered. Install purecd-model in this environment itself."
            )
    print(f"PURECD is registered for new Python processes, by {path}")


def unregister() -> None:
    path = _folder() / PTH_FILE_NAME
    if not path.exists():
        print(f"PURECD was not registered: there is no {path}")
        return
    try:
        path.unlink()
    except OSError as error:
        raise Mistake(
            f"cannot remove {path}: {error.strerror}. Run this as the owner of that folder."
        ) from None
    print(f"PURECD is no longer registered: removed {path}")


def _folder() -> Path:
    """The environment's site-packages, or the user's own after `pip install --user`."""
    own = site.getusersitepackages()
    if site.ENABLE_USER_SITE and any(metadata.distributions(name="purecd-model", path=[own])):
        return Path(own)
    return Path(sysconfig.get_path("purelib"))


def _takes_effect() -> bool:
    """It does not where the package is on a path that Python adds only after this folder."""
    script = "import sys; sys.exit('purecd_hook' not in sys.modules)"
    return subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
