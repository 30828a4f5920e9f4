"""Simservs elements for diversion, barring and privacy, and History-Info as tests compare it."""

CAROL, DAVE = "sip:carol@ims.test", "sip:dave@ims.test"
HIDDEN = "sip:anonymous@anonymous.invalid"

OIR = "<originating-identity-presentation-restriction/>"
TIR = "<terminating-identity-presentation-restriction/>"


def rule(conditions="", actions="", id="r"):
    return (
        f'<cp:rule id="{id}"><cp:conditions>{conditions}</cp:conditions>'
        f"<cp:actions>{actions}</cp:actions></cp:rule>"
    )


def forward(target=CAROL, when="", id="r", **options):
    """`notify_caller="false"` becomes <notify-caller>false</notify-caller>."""
    named = {name.replace("_", "-"): value for name, value in options.items()}
    elements = "".join(f"<{name}>{value}</{name}>" for name, value in named.items())
    return rule(when, f"<forward-to><target>{target}</target>{elements}</forward-to>", id)


def diversion(*rules, timer=None, active="true"):
    timer = f"<NoReplyTimer>{timer}</NoReplyTimer>" if timer else ""
    return (
        f'<communication-diversion active="{active}">{timer}'
        f"<cp:ruleset>{''.join(rules)}</cp:ruleset></communication-diversion>"
    )


def forwarding(target=CAROL, when="", **options):
    """Diversion with one rule."""
    return diversion(forward(target, when, **options))


def bar(when="", id="bar", allow="false"):
    return rule(when, f"<allow>{allow}</allow>", id)


def barring(direction, *rules, active="true"):
    name = f"{direction}-communication-barring"
    return f'<{name} active="{active}"><cp:ruleset>{"".join(rules)}</cp:ruleset></{name}>'


def one(*identities):
    ones = "".join(f'<cp:one id="{identity}"/>' for identity in identities)
    return f"<cp:identity>{ones}</cp:identity>"


def history(message):
    return message.values("History-Info")


def shown(message):
    """The user part of each History-Info entry, without those for a device's Contact."""
    return [entry.uri.user for entry in message.history_info if entry.rc is None]


def cause(invite):
    """Of the last diversion."""
    return [entry.cause for entry in invite.history_info if entry.mp][-1]
