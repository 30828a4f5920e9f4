"""Stores for the tests of the store."""

from contextlib import closing

from imscore.settings import Option
from imscore.store import Store

OPTIONS = (
    Option("psap", False, ""),
    Option("cdiv.indication_timer", 0, "", within=(0, 3600)),
    Option("greeting", "", ""),
    Option("friends", (), ""),
)

# TS 35.208, test set 1
K = "465b5ce8b199b49faa5f0a2ee238a6bc"
OP = "cdc202d5123e20f62b6d676ac72cb318"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"


def opened(path=":memory:", **how):
    """`with opened() as store:`"""
    store = Store.open(path, **how)
    store.subscribers.declare(OPTIONS)
    return closing(store)
