"""Writing a file so that a reader sees the old content or the new, never a part."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

StrPath = str | os.PathLike[str]

NOT_FINITE = "$float"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well. Creates the folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.filename != str(partial):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace the file in one step, creating its folder if need be. Text is written as UTF-8."""
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, content: Any) -> None:
    """`write_atomically`, as JSON. That has no NaN or infinity, so they are `{"$float": "nan"}`."""
    strict = json.loads(json.dumps(content), parse_constant=lambda x: {NOT_FINITE: str(float(x))})
    write_atomically(path, json.dumps(strict, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    """What `write_json` was given."""
    return json.loads(
        path.read_bytes(),
        object_hook=lambda item: float(item[NOT_FINITE]) if item.keys() == {NOT_FINITE} else item,
    )
