"""`imscore backup`, `imscore token` and `imscore settings`."""

from contextlib import closing
from pathlib import Path

import click

from imscore.cli import Target
from imscore.settings import Settings, reference
from imscore.store.database import Database


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.pass_obj
def backup(target: Target, file: Path) -> None:
    """Copy the database to FILE, also while the core runs."""
    if not target.db.exists():
        raise click.ClickException(f"there is no database {target.db}; name it with --db")
    # Not through the store, which would first upgrade the file of an older release.
    with closing(Database(target.db)) as database:
        database.backup(file)
    click.echo(f"Copied {target.db} to {file}.")


@click.command()
@click.pass_obj
def token(target: Target) -> None:
    """Print the token for the admin API and the console."""
    click.echo(target.admin_token)


@click.command()
@click.option("--check", type=click.Path(path_type=Path), help="Check this settings file instead.")
def settings(check: Path | None) -> None:
    """Print every setting with its default, as TOML."""
    from imscore.core import sections  # it loads Twisted and every service

    if check is None:
        click.echo(reference(sections()), nl=False)
    else:
        Settings.load(sections(), check)
        click.echo(f"{check} is valid.")


commands: list[click.Command] = [backup, token, settings]
