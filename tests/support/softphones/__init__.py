"""Drive real softphones without a screen or a sound card, against a core on 127.0.0.1.

Linux only. Written for the Debian 12 packages baresip-core 1.0.0, linphone-cli 5.1.65 and
twinkle-console 1.10.2. Tests get them from the `softphone` fixture of tests/interop.

Entering a phone starts it and makes it register; leaving stops it. Each wait_*() consumes the
oldest event of its kind, so one that happened before the call is not missed, and raises
PhoneError with the tail of the phone's output on timeout. Commands act on the phone's current
call. With domain=None the account is user@127.0.0.1:PORT with no outbound proxy.
"""

from tests.support.softphones.baresip import Baresip
from tests.support.softphones.driver import PhoneError
from tests.support.softphones.linphone import Linphone
from tests.support.softphones.twinkle import Twinkle

__all__ = ["Baresip", "Linphone", "PhoneError", "Twinkle"]
