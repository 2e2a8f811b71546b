"""The console as a user sees it: by roles, labels and words."""

import re

from playwright.sync_api import expect

from tests.support.supervisors import PASSWORD

FLAGS = [
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = 120_000  # ms; it only stops a test that would hang
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
HOSTILE = "<img src=x onerror=alert(1)><b>bold</b>"

# Chromium logs every refusal by the API, such as the 401 before a login. The console shows those itself.
_ANSWERED = re.compile(r"/(api/v1/|readyz)")
_TOO_WIDE = """[document.documentElement, ...document.querySelectorAll(".table, .panel, dialog")]
    .some(each => each.scrollWidth > each.clientWidth + 1)"""


class Console:
    def __init__(self, context, url):
        self.url = url
        self.errors, self.requests = [], []
        context.set_default_timeout(PATIENCE)
        context.on("request", lambda request: self.requests.append(request.url))
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.errors.append(error.stack))
        self.page.on("console", self._note)
        self.dialog = self.page.get_by_role("dialog")

    def _note(self, message):
        is_refusal = "Failed to load" in message.text and _ANSWERED.search(message.location["url"])
        if message.type in ("error", "warning") and not is_refusal:
            self.errors.append(f"{message.text} at {message.location}")

    def log_in(self, user, route):
        self.go(route)
        self.enter(user)
        expect(self.page.locator(".shell h1").first).to_be_visible()
        return self

    def enter(self, user, password=PASSWORD):
        self.field("User").fill(user)
        self.field("Password").fill(password)
        self.page.keyboard.press("Enter")

    def go(self, route):
        self.page.goto(f"{self.url}/#/{route}")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def panel(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def row(self, text):
        return self.page.get_by_role("row").filter(has_text=text)

    def tab(self, name):
        tab = self.page.get_by_role("navigation", name="Loop").get_by_role("link", name=name)
        tab.click()
        expect(tab).to_have_attribute("aria-current", "page")

    def agree(self, name, **entries):
        """Fill in the dialog, press its button, and see it close."""
        for label, value in entries.items():
            self.dialog.get_by_label(label, exact=True).fill(value)
        self.dialog.get_by_role("button", name=name, exact=True).click()
        expect(self.dialog).to_have_count(0)

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def fits(self):
        """Neither the page nor any part of it but a row of tabs scrolls sideways."""
        expect(self.page.get_by_text("Loading…").filter(visible=True)).to_have_count(0)
        self.page.wait_for_function(f"() => !({_TOO_WIDE})")

    def tab_to(self, target):
        """With the Tab key alone."""
        expect(target).to_be_enabled()
        for _ in range(120):
            if target.evaluate("element => element === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the Tab key never reaches {target}")

    def type_into(self, target, text):
        self.tab_to(target)
        self.page.keyboard.type(text)

    def refreshed(self, path, times=2):
        """Wait until the page has polled `path` again."""
        for _ in range(times):
            with self.page.expect_response(lambda response: response.url.split("?")[0].endswith(path)):
                pass
