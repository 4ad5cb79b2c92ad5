"""Writing text, bytes and JSON to files, each in one step."""

import json
import os
from pathlib import Path
from typing import Any

from lnp_helpers.atomic import replacing

StrPath = str | os.PathLike[str]


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace the file in one step, creating its folder if need be. Text is written as UTF-8."""
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, content: Any) -> None:
    """`write_atomically`, as JSON."""
    write_atomically(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")
