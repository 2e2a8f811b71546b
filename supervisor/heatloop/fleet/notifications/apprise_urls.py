"""Checks an Apprise URL, and sends one message to it. Nothing that it returns or raises quotes the URL."""

import logging
import re
import threading
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from heatloop_edge.errors import InputError

if TYPE_CHECKING:
    from apprise import NotifyBase

# These services act on the supervisor's own machine, or keep their keys in its files.
_LOCAL_SCHEMES = frozenset(
    {
        "blink1",
        "cups",
        "cupss",
        "dbus",
        "gio",
        "glib",
        "gnome",
        "kde",
        "macosx",
        "qt",
        "syslog",
        "vapid",
        "windows",
    }
)
_FILE_SETTINGS = ("keyfile", "pgp_key", "pgp_privkey")  # Each names a file that Apprise would read.
_FILE_REFUSAL = "it names a file of the supervisor's machine, such as a template or a key"

# Apprise gives the cause of a failure only in its log, along with secrets. So a cause is recognised there,
# and then told in these words. The first that matches counts.
_CAUSES = (
    (r"error=(\d{3})\b", r"it answered with HTTP status \1"),
    (r"\(53[045], b", "the mail server refused the login"),
    (r"(?:\(|refused: )([45]\d\d),? b", r"the mail server answered \1"),
    (r"Connection refused", "the connection was refused"),
    (r"Name or service not known|name resolution|Failed to resolve", "its host name is not known"),
    (r"CERTIFICATE_VERIFY_FAILED", "its certificate is not trusted"),
    (r"\[SSL|STARTTLS extension", "TLS failed: check the port, and whether the server speaks TLS"),
    (r"timed out", "it did not answer in time"),
    (r"unreachable|No route to host", "there is no route to its host"),
    (r"no Email recipients", "the URL names no valid recipient"),
)


class Wording(NamedTuple):
    """A message as plain text. `tone` is one of Apprise's types: failure, warning, info or success."""

    title: str
    body: str
    tone: str = "info"


_captured = threading.local()


class _ThreadLog(logging.Handler):
    """Keeps what Apprise logs during a sending, for the thread that sends."""

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(_captured, "lines"):
            _captured.lines.append(record.getMessage())


@cache
def _keep_log_private() -> None:
    """Keep the libraries that see the URLs out of the supervisor's log."""
    for name in ("apprise", "urllib3"):
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.addHandler(_ThreadLog())
    logging.getLogger("apprise").setLevel(logging.DEBUG)


# Apprise loads its services on first use, and a second thread must not meet them half loaded.
_loading = threading.Lock()


def _service(url: str) -> "NotifyBase":
    with _loading:
        _keep_log_private()
        return _load(url)


def _load(url: str) -> "NotifyBase":
    import apprise  # It takes half a second to load, which a site without routes is spared.

    try:
        settings = apprise.plugins.url_to_dict(url)  # type: ignore[no-untyped-call]
    except Exception:  # Each service has a parser of its own, and their errors may quote the URL.
        settings = None
    if not settings:
        raise InputError(
            "Apprise does not know it; it should be like mailtos://… or ntfys://…, "
            "or json://… for a plain HTTP listener"
        )
    if settings["schema"] in _LOCAL_SCHEMES:
        raise InputError(f"{settings['schema']}:// acts on the supervisor's own machine, or uses its files")
    if any(settings.get(name) for name in _FILE_SETTINGS):
        raise InputError(_FILE_REFUSAL)
    # A message that is too long would be refused for ever, and an optional service would hide its failures.
    settings = {"overflow": "truncate"} | settings | {"optional": False, "retry": 0}
    # With these it sends in the caller's thread, and not in a pool that dead destinations could fill.
    asset = apprise.AppriseAsset(
        app_id="Heatloop", app_desc="Heatloop", async_mode=False, service_timeout=0, image_url_mask=""
    )
    try:
        service = apprise.Apprise.instantiate(settings, asset, suppress_exceptions=False)
    except Exception:
        service = None
    if service is None:
        raise InputError(
            f"Apprise cannot use it for {settings['schema']}://: a part is missing or wrong, "
            "or the service needs a further Python package"
        )
    template = getattr(service, "template", None)
    if isinstance(template, apprise.AppriseAttachment) and template:
        raise InputError(_FILE_REFUSAL)
    return service


def service_name(url: str) -> str:
    """Return the name of the URL's service, such as Telegram. Raise InputError if it cannot be used."""
    return str(_service(url).service_name)


def send(url: str, wording: Wording) -> str:
    """Try once. Return why it failed, or an empty string if the service took the message."""
    _captured.lines = lines = list[str]()
    try:
        service = _service(url)
        from apprise import Apprise

        # Since the format is given, Apprise escapes the text for a service that takes HTML or Markdown.
        if Apprise(service).notify(wording.body, wording.title, wording.tone, body_format="text"):
            return ""
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"Apprise failed ({type(error).__name__})"
    finally:
        del _captured.lines
    logged = "\n".join(line for line in lines if "Payload" not in line)
    causes = (found.expand(cause) for sign, cause in _CAUSES if (found := re.search(sign, logged)))
    return next(causes, "it did not take the message")
