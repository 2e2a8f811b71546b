"""Where InfluxDB is, and who we are to it."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from heatloop_edge.protocol.base import Name, ShortText, Spec


class InfluxSettings(Spec):
    url: str = Field(description="http://host:port or https://host:port.")
    database: Name = Field("heatloop", description="In 2.x, the bucket.")
    org: ShortText | None = Field(None, description="2.x only.")
    token: SecretStr | None = Field(None, description="For 2.x and 3.")
    username: str | None = Field(None, description="For 1.x.")
    password: SecretStr | None = None
    ca_file: Path | None = Field(None, description="Who signed the server; else the usual authorities.")

    @field_validator("url")
    @classmethod
    def _is_a_server(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query:
            raise ValueError("write http://host:port or https://host:port")
        if parts.username is not None:
            raise ValueError("give the username and password as settings of their own, not in the URL")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.token and self.username:
            raise ValueError("give a token or a username, not both")
        if self.token and not all("!" <= letter <= "~" for letter in self.token.get_secret_value()):
            raise ValueError("the token holds a space or another character that no token has")
        if self.password and not self.username:
            raise ValueError("password needs username")
        if self.ca_file and not self.url.startswith("https"):
            raise ValueError("ca_file needs an https:// url")
        if self.ca_file and not self.ca_file.is_file():
            raise ValueError(f"ca_file: there is no file {self.ca_file}")
        return self
