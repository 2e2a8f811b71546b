import { post, session } from "../core/api.js";
import { h } from "../core/dom.js";
import { field, form, passwordInput, submit, textInput } from "../parts/forms.js";
import { hint, notice } from "../parts/widgets.js";

export function brand() {
  return h("span.brand", {}, h("img", { src: "console/icon.svg", alt: "" }), "Heatloop");
}

/** Resolves once someone has logged in. */
export function logIn(why) {
  return new Promise((resolve) => {
    const enter = async (entered) => {
      Object.assign(session, await post("/session", entered));
      page.remove();
      resolve();
    };
    const name = textInput("name", { required: true, autocomplete: "username", autocapitalize: "none" });
    const fields = [field("User", name), field("Password", passwordInput("password", "current-password"))];
    const card = h(
      ".panel",
      {},
      h("h1", {}, brand()),
      why && notice("stale", why, ""),
      form(enter, fields, submit("Log in")),
      hint(
        "There is no default account. An engineer adds users with ",
        h("code", {}, "heatloop users add"),
        ".",
      ),
    );
    const page = h("main.login", {}, card);
    document.body.prepend(page);
    name.focus();
  });
}
