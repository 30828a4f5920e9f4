"""The usual spelling of header names, and the reason phrases of status codes."""

_COMPACT = {
    "a": "Accept-Contact", "b": "Referred-By", "c": "Content-Type", "d": "Request-Disposition",
    "e": "Content-Encoding", "f": "From", "i": "Call-ID", "j": "Reject-Contact", "k": "Supported",
    "l": "Content-Length", "m": "Contact", "o": "Event", "r": "Refer-To", "s": "Subject",
    "t": "To", "u": "Allow-Events", "v": "Via", "x": "Session-Expires", "y": "Identity",
}  # fmt: skip

_WITHOUT_COMPACT_FORM = """
    Accept Accept-Encoding Accept-Language Additional-Identity Alert-Info Allow Answer-Mode
    Authentication-Info Authorization Call-Info Cellular-Network-Info
    Content-Disposition Content-ID Content-Language
    CSeq Date Diversion Error-Info Expires Feature-Caps Geolocation History-Info In-Reply-To
    Info-Package Join Max-Breadth Max-Forwards MIME-Version Min-Expires Min-SE Organization
    P-Access-Network-Info P-Asserted-Identity P-Asserted-Service P-Associated-URI
    P-Called-Party-ID P-Charging-Function-Addresses P-Charging-Vector P-Early-Media
    P-Preferred-Identity P-Preferred-Service P-Profile-Key P-Served-User P-Visited-Network-ID
    Path Priority Privacy Proxy-Authenticate Proxy-Authorization Proxy-Require RAck Reason
    Record-Route Recv-Info Refer-Sub Remote-Party-ID Replaces Reply-To Require Retry-After Route
    RSeq Security-Client Security-Server Security-Verify Server Service-Route Session-ID
    SIP-ETag SIP-If-Match Subscription-State Target-Dialog Timestamp Unsupported User-Agent
    Warning WWW-Authenticate
"""

KNOWN = frozenset([*_COMPACT.values(), *_WITHOUT_COMPACT_FORM.split()])

#: The usual spelling, by itself, by lower case and by compact form.
USUAL = {**_COMPACT, **{name.lower(): name for name in KNOWN}, **{name: name for name in KNOWN}}

PHRASES = {
    100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued",
    183: "Session Progress", 199: "Early Dialog Terminated", 200: "OK", 202: "Accepted",
    300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily",
    380: "Alternative Service", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden",
    404: "Not Found", 405: "Method Not Allowed", 406: "Not Acceptable",
    407: "Proxy Authentication Required", 408: "Request Timeout", 410: "Gone",
    412: "Conditional Request Failed", 413: "Request Entity Too Large",
    415: "Unsupported Media Type", 416: "Unsupported URI Scheme", 420: "Bad Extension",
    421: "Extension Required", 423: "Interval Too Brief", 430: "Flow Failed",
    433: "Anonymity Disallowed", 440: "Max-Breadth Exceeded", 480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
    484: "Address Incomplete", 486: "Busy Here", 487: "Request Terminated",
    488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
    500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway",
    503: "Service Unavailable", 504: "Server Time-out", 505: "Version Not Supported",
    513: "Message Too Large", 600: "Busy Everywhere", 603: "Decline",
    604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}  # fmt: skip
