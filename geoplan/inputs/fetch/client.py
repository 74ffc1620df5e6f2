"""Ask a public service politely, and keep only replies that are whole."""

import hashlib
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import platformdirs
import requests
import urllib3

from geoplan._runtime.feedback import Warnings, log
from geoplan._version import __version__
from geoplan.errors import InputError
from geoplan.settings import Fetch

USER_AGENT = f"geoplan/{__version__} (planner for drone base stations)"
MAX_REPLY_BYTES = 500_000_000
MAX_WAIT_S = 600.0
CACHE_DAYS = 7
_BUSY = (429, 502, 503, 504)
_CONNECT_S = 15.0

Parsed = TypeVar("Parsed")


class ReplyError(Exception):
    """A reply that is unusable, though the next may not be. The message follows "it"."""

    def __init__(self, cause: str, wait_s: float | None = None) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


@dataclass(frozen=True)
class Query:
    """One request, and the setting that holds its address."""

    setting: str
    url: str
    form: str | None = None
    """Text to post as the field `data`. Without it, the request is a GET."""

    def __str__(self) -> str:
        # The rest of an address may hold a key.
        return f"{urlsplit(self.url).netloc.rpartition('@')[2]} (fetch.{self.setting})"


def check_url(setting: str, url: str) -> None:
    """Refuse an address that is not HTTP."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return
    raise InputError(f"fetch.{setting} is not a web address. Give one that starts with https://.")


def retry_after_s(header: str | None, now_s: float) -> float | None:
    """Read a Retry-After header, which holds seconds or a date (RFC 9110, section 10.2.3)."""
    text = (header or "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    try:
        return max(parsedate_to_datetime(text).timestamp() - now_s, 0.0)
    except (ValueError, OverflowError):
        return None


class Client:
    """Makes one request at a time, waits when told to, and caches what it could parse."""

    def __init__(self, settings: Fetch, session: requests.Session, warnings: Warnings) -> None:
        self.settings, self._session, self._warnings = settings, session, warnings
        self._cache = (settings.cache or platformdirs.user_cache_path("geoplan")).expanduser()

    def get(self, query: Query, parse: Callable[[bytes], Parsed]) -> Parsed:
        """Return a parsed reply. `parse` raises ReplyError for one that is not whole."""
        digest = hashlib.sha256(repr((query.url, query.form)).encode()).hexdigest()
        path = self._cache / f"{digest}.reply"
        with suppress(OSError, ReplyError):
            if time.time() - path.stat().st_mtime < CACHE_DAYS * 86_400:
                parsed = parse(path.read_bytes())
                log.info("Took the reply of %s from the cache in %s", query, self._cache)
                return parsed
        tries = 0
        while True:
            tries += 1
            try:
                body = self._download(query)
                parsed = parse(body)
            except ReplyError as error:
                self._wait(query, error, tries)
            else:
                self._keep(path, body)
                return parsed

    def _wait(self, query: Query, error: ReplyError, tries: int) -> None:
        wait_s = self.settings.wait_s if error.wait_s is None else error.wait_s
        if tries > self.settings.retries or wait_s > MAX_WAIT_S:
            later = f"in {wait_s / 60:.0f} minutes" if wait_s > MAX_WAIT_S else "later"
            raise InputError(
                f"{query} gave no usable reply in {tries} {'try' if tries == 1 else 'tries'}: "
                f"it {error}. Try again {later}, with a smaller --area, or with another server."
            ) from None
        log.warning("%s %s. Asking again in %.0f s.", query, error, wait_s)
        time.sleep(wait_s)

    def _download(self, query: Query) -> bytes:
        timeout_s = self.settings.timeout_s
        deadline_s = time.monotonic() + timeout_s
        try:
            with self._session.request(
                "GET" if query.form is None else "POST",
                query.url,
                data=None if query.form is None else {"data": query.form},
                headers={"User-Agent": USER_AGENT},
                timeout=(min(_CONNECT_S, timeout_s), timeout_s),
                stream=True,
                allow_redirects=False,
            ) as reply:
                _check_status(query, reply)
                return _body(query, reply, deadline_s)
        except (requests.ReadTimeout, urllib3.exceptions.ReadTimeoutError, TimeoutError):
            raise ReplyError(f"did not answer within {timeout_s:g} s (fetch.timeout_s)") from None
        except requests.exceptions.SSLError:
            raise InputError(
                f"{query} cannot be reached securely. Check this computer's clock, and set "
                "REQUESTS_CA_BUNDLE if your network has its own certificate."
            ) from None
        except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            broken = (urllib3.exceptions.ProtocolError, urllib3.exceptions.DecodeError)
            if any(isinstance(cause, broken) for cause in (error, *error.args)):
                raise ReplyError("broke off its reply") from None
            raise InputError(
                f"{query} cannot be reached. Check that you are online and that the address is "
                "right. To plan offline, give your own files with --buildings and --dtm."
            ) from None

    def _keep(self, path: Path, body: bytes) -> None:
        try:
            self._cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._cache) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(body)
                draft.replace(path)
        except OSError as error:
            self._warnings.add(
                f"Downloads cannot be kept in {self._cache}: {error.strerror}. "
                "Choose another folder with --set fetch.cache=FOLDER."
            )


def _check_status(query: Query, reply: requests.Response) -> None:
    status = reply.status_code
    if status in _BUSY:
        wait_s = retry_after_s(reply.headers.get("Retry-After"), time.time())
        raise ReplyError(f"is busy (HTTP {status})", wait_s)
    if reply.is_redirect:
        raise InputError(
            f"{query} has moved to {reply.headers['Location'][:200]}. "
            f"If you trust that address, give it with --set fetch.{query.setting}=URL."
        )
    if status != 200:
        raise InputError(
            f"{query} refused the request with HTTP {status}. Check the address, or name "
            f"another server with --set fetch.{query.setting}=URL."
        )


def _body(query: Query, reply: requests.Response, deadline_s: float) -> bytes:
    """Read a reply as it comes, so that neither a trickle nor a flood goes on without end."""
    body = bytearray()
    while block := reply.raw.read1(2**16, decode_content=True):
        body += block
        if len(body) > MAX_REPLY_BYTES:
            raise InputError(
                f"{query} sent more than {MAX_REPLY_BYTES:,} bytes. Give a smaller --area."
            )
        if time.monotonic() > deadline_s:
            raise TimeoutError
    return bytes(body)
