"""A file that a command writes."""

import os
from contextlib import suppress
from pathlib import Path

import click

from imscore.cli import Target

#: The type of its option or argument. `-` is standard output.
FILE = click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path)
STDOUT = Path("-")


def require_writable(target: Target, file: Path) -> None:
    if file == STDOUT:
        return
    if not os.path.isdir(file.parent):
        raise click.ClickException(f"{file} cannot be written: there is no folder {file.parent}")
    if not os.access(file if os.path.exists(file) else file.parent, os.W_OK):
        raise click.ClickException(f"{file} cannot be written: permission denied")
    with suppress(OSError):
        if file.samefile(target.db):
            raise click.ClickException(f"{file} is the database itself; name another file")


def write(target: Target, file: Path, data: bytes, *, private: bool = False) -> None:
    """Only its owner may read a `private` one."""
    if file == STDOUT:
        click.echo(data, nl=False)
        return
    require_writable(target, file)
    mode = 0o600 if private else 0o666
    try:
        with open(file, "wb", opener=lambda path, flags: os.open(path, flags, mode)) as stream:
            if private and file.is_file():
                file.chmod(mode)  # it may have been there before
            stream.write(data)
    except OSError as error:
        raise click.ClickException(f"{file} cannot be written: {error.strerror}") from None
