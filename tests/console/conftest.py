"""Debian's headless Chromium on a real broker, agent and supervisor. Each module names its loops in LOOPS."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.browser import FLAGS, PATIENCE, Console
from tests.support.services import require
from tests.support.supervisors import running_site

USERS = {"ada": "engineer", "otto": "operator", "vera": "viewer"}


@pytest.fixture(scope="module")
def browser():
    # Not for the whole session: Playwright keeps an event loop running in this thread.
    path = require("chromium-headless-shell")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def site(request, tmp_path_factory):
    module = request.module
    with running_site(tmp_path_factory.mktemp("site"), module.LOOPS, speed=module.SPEED) as running:
        for name, role in USERS.items():
            running.server.add_user(name, role)
        yield running


@pytest.fixture
def log_in(browser, site):
    """Opens a console. Afterwards it must have logged no error and sent nothing elsewhere."""
    consoles = []
    with ExitStack() as stack:

        def open_console(user="ada", route="", **settings):
            # With no LANG the headless shell calls its language en-US@posix, which Intl refuses.
            context = stack.enter_context(browser.new_context(locale="en-US", **settings))
            consoles.append(Console(context, site.server.url))
            return consoles[-1].log_in(user, route)

        yield open_console
    for console in consoles:
        assert console.errors == []
        assert [url for url in console.requests if not url.startswith(f"{console.url}/")] == []
