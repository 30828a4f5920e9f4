"""The network call log: a box of entries for each subscriber, and the history of its changes."""

from imscore.store.calllog.box import Box, Position
from imscore.store.calllog.entry import Entry
from imscore.store.calllog.log import CallLog
from imscore.store.calllog.schema import migrations

__all__ = ["Box", "CallLog", "Entry", "Position", "migrations"]
