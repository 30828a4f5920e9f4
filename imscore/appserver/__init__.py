"""The API that services are written against. docs/services.md is its guide."""

from imscore.appserver.call import Branch, Call, Follower, OwnUri
from imscore.appserver.device import Device, Registration, RegistrationKind
from imscore.appserver.dialog import Exchange, Leg
from imscore.appserver.documents import Change
from imscore.appserver.network import Network, Timer, UserCall
from imscore.appserver.service import Role, Service
from imscore.profile.calllog import CallRecord, OpenCall
from imscore.profile.ifc import SessionCase
from imscore.profile.simservs import Invalid, Simservs
from imscore.profile.subscriber import Subscriber
from imscore.settings import Option, Section, SettingError, setting
from imscore.store import StoreError

__all__ = [
    "Branch",
    "Call",
    "CallRecord",
    "Change",
    "Device",
    "Exchange",
    "Follower",
    "Invalid",
    "Leg",
    "Network",
    "OpenCall",
    "Option",
    "OwnUri",
    "Registration",
    "RegistrationKind",
    "Role",
    "Section",
    "Service",
    "SessionCase",
    "SettingError",
    "Simservs",
    "StoreError",
    "Subscriber",
    "Timer",
    "UserCall",
    "setting",
]
