"""Replacing a file in one step."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def is_stream(path: str) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def replace_file(path: str, content: bytes) -> None:
    """The file is either as it was, or whole."""
    if is_stream(path):
        Path(path).write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):  # a rename would not ask
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), path)
    draft = target.with_name(f".purecd-{uuid.uuid4().hex}")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        if draft.exists():
            draft.unlink()
