"""Writing files so that a failure leaves earlier ones whole, and reading versioned JSON documents."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError


def check_output_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that `output_folder` could not write into."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write here, because {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: no permission to write into {nearest}")


@contextmanager
def output_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose entries move into `folder` only once all of them are written."""
    check_output_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".fedmon-", dir=folder))
    try:
        yield scratch
        for file in filter(Path.is_file, scratch.rglob("*")):
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
        written = sorted(scratch.iterdir())
        for entry in written:
            if (folder / entry.name).is_dir():
                raise InputError(f"{folder / entry.name}: is a folder, so the file cannot be written")
        for entry in written:
            entry.replace(folder / entry.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` in one step."""
    with output_folder(path.parent) as scratch:
        (scratch / path.name).write_bytes(content)


def read_bytes(path: Path) -> bytes:
    """Read a file, or raise an `InputError` that names it."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def dump_document(kind: str, version: int, body: Mapping[str, Any], indent: int | None = None) -> bytes:
    """Write strict JSON that says what it is: `{"format": "fedmon-<kind>", "version": N, ...body}`."""
    document = {"format": f"fedmon-{kind}", "version": version, **body}
    separators = (",", ": " if indent else ":")
    return json.dumps(document, indent=indent, separators=separators, allow_nan=False).encode() + b"\n"


@contextmanager
def parse_document(content: bytes | str, kind: str, version: int, source: object) -> Iterator[dict[str, Any]]:
    """Yield a document of `kind`, at most as new as `version`.

    A missing or mistyped field that the block trips over becomes an `InputError` naming `source`.
    """
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not a fedmon {kind}: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != f"fedmon-{kind}":
        raise InputError(f'{source}: not a fedmon {kind}: it lacks "format": "fedmon-{kind}"')
    found = document.get("version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise InputError(
            f"{source}: {kind} version {found!r} is unknown to this fedmon, which reads up to "
            f"version {version}; upgrade fedmon"
        )
    try:
        yield document
    except KeyError as error:
        raise InputError(f"{source}: damaged {kind}: the field {error} is missing") from None
    except InputError as error:
        named = str(error).startswith(f"{source}:")
        raise InputError(str(error) if named else f"{source}: {error}") from None
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"{source}: damaged {kind}: {error}") from None
