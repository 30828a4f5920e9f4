"""`imscore share` and `imscore unshare`."""

from collections.abc import Sequence

import click

from imscore.appserver.sharing import Outcome, set_sharing
from imscore.cli import Target
from imscore.profile.sharing import same_identity, sharing_of
from imscore.store import Store


@click.command()
@click.argument("identity")
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@click.pass_obj
def share(target: Target, identity: str, users: tuple[str, ...]) -> None:
    """Let each USER call as IDENTITY and take its calls.

    Each is a name, a number or a URI. One of the two may be in another network.
    """
    for outcome in _set_all(target.store, identity, users, shared=True):
        state = "is now" if outcome.changed else "was already"
        click.echo(
            f"{outcome.identity} {state} shared with {outcome.user}"
            f"{_dial_code(target.store, outcome)}."
        )
        if outcome.foreign:
            click.echo(f"{outcome.foreign} is no subscriber here: share it in its network too.")


@click.command()
@click.argument("identity")
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@click.pass_obj
def unshare(target: Target, identity: str, users: tuple[str, ...]) -> None:
    """Take IDENTITY away from each USER."""
    for outcome in _set_all(target.store, identity, users, shared=False):
        state = "is no longer" if outcome.changed else "was not"
        click.echo(f"{outcome.identity} {state} shared with {outcome.user}.")


def _set_all(store: Store, identity: str, users: Sequence[str], shared: bool) -> list[Outcome]:
    with store.transaction():
        return [set_sharing(store, identity, user, shared) for user in users]


def _dial_code(store: Store, outcome: Outcome) -> str:
    user, owner = map(store.subscribers.find, (outcome.user, outcome.identity))
    for position, grant in enumerate(sharing_of(user).identities if user else (), 1):
        if same_identity(grant.uri, outcome.identity, owner, store.domain):
            return f", who dials *7{position}*TARGET to call as it"
    return ""


commands: list[click.Command] = [share, unshare]
