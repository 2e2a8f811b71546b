"""The console: static files that do everything through the API."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FILES = Path(__file__).parent / "static"


def add_console(app: FastAPI) -> None:
    """Serve the console's files. They hold no data, so they need no login."""

    @app.get("/", include_in_schema=False)
    async def console() -> FileResponse:
        return FileResponse(_FILES / "index.html")

    app.mount("/console", StaticFiles(directory=_FILES))
