"""Requests to InfluxDB through its client library."""

import json
from base64 import b64encode
from collections.abc import Mapping
from typing import Any, NamedTuple

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from heatloop.history.influx.settings import InfluxSettings
from heatloop.history.store import StoreUnavailable

_CONNECT_TIMEOUT = 3.0  # Connecting may take this many seconds.
_CONNECTIONS = 16


class AccessDenied(StoreUnavailable):
    """The credentials are wrong, or do not reach far enough."""


class HttpResponse(NamedTuple):
    status: int
    body: bytes
    headers: Mapping[str, str]

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")


class Http:
    def __init__(self, settings: InfluxSettings) -> None:
        self.name = f"InfluxDB at {settings.url}"
        self._headers = _authorisation(settings)
        self._client = InfluxDBClient(
            settings.url,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            connection_pool_maxsize=_CONNECTIONS,
        )
        self._api = self._client.api_client

    def request(
        self, method: str, path: str, query: Mapping[str, str], body: object = b"", timeout: float = 10.0
    ) -> HttpResponse:
        """Send a request. Raise StoreUnavailable without access, or an answer in `timeout` seconds.

        A `body` of bytes goes as it is, and any other as JSON.
        """
        kind = "application/json" if isinstance(body, dict) else "text/plain; charset=utf-8"
        try:
            # The library's write API batches in the background and its query API speaks only Flux.
            response = self._api.call_api(
                path,
                method,
                query_params=list(query.items()),
                header_params={**self._headers, "Content-Type": kind, "Accept": "application/json"},
                body=body,
                _return_http_data_only=True,
                _preload_content=False,
                _request_timeout=(_CONNECT_TIMEOUT * 1000, timeout * 1000),
            )
            answer = HttpResponse(response.status, response.data, response.headers)
        except ApiException as error:
            if not error.status:
                raise StoreUnavailable(f"{self.name} cannot be reached: {error.reason}") from None
            answer = HttpResponse(error.status, error.body or b"", error.headers or {})
        except (HTTPError, OSError) as error:
            raise StoreUnavailable(f"{self.name} cannot be reached: {error.__cause__ or error}") from None
        if answer.status in (401, 403):
            raise AccessDenied(f"{self.name} refuses these credentials: {_gist(answer)}")
        return answer

    def decoded(self, answer: HttpResponse) -> dict[str, Any]:
        try:
            document = json.loads(answer.body) if answer.ok else None
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise self.failure(answer)
        return document

    def failure(self, answer: HttpResponse) -> StoreUnavailable:
        return StoreUnavailable(f"{self.name} answered {_gist(answer)}")

    def close(self) -> None:
        self._client.close()


def _gist(answer: HttpResponse) -> str:
    return " ".join([str(answer.status), *answer.text[:300].split()])


def _authorisation(settings: InfluxSettings) -> dict[str, str]:
    if settings.token:
        return {"Authorization": f"Token {settings.token.get_secret_value()}"}
    if settings.username:
        password = settings.password.get_secret_value() if settings.password else ""
        return {"Authorization": "Basic " + b64encode(f"{settings.username}:{password}".encode()).decode()}
    return {}
