// Users and tokens.

import { get, now, patch, post, remove } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { capital, moment } from "../core/format.js";
import { ask, tell } from "../parts/dialog.js";
import { field, numberInput, passwordInput, reasonField, select, textInput } from "../parts/forms.js";
import { badge, button, pageHead, panel, table } from "../parts/widgets.js";

const ROLES = ["viewer", "operator", "engineer"].map((role) => [role, capital(role)]);

export function accessView({ scope }) {
  const [userList, tokenList] = [h("div"), h("div")];
  let known = [];
  const show = ([users, tokens]) => {
    known = users;
    update(userList, userTable(users, refresh));
    update(tokenList, tokenTable(tokens, refresh));
  };
  const refresh = scope.poll(() => Promise.all([get("/users"), get("/tokens")]), show, 5000);
  return [
    pageHead("Access"),
    panel(["Users", button("Add user…", () => addUser(refresh))], userList),
    panel(["Tokens", button("Issue token…", () => issueToken(known, refresh))], tokenList),
  ];
}

function roleField(chosen) {
  return field(
    "Role",
    select("role", ROLES, chosen),
    "Viewers look, operators also run loops, engineers do everything.",
  );
}

function addUser(refresh) {
  ask({
    title: "Add a user",
    body: [
      field("Name", textInput("name", { required: true, autocapitalize: "none" })),
      roleField("viewer"),
      field(
        "Password",
        passwordInput("password", "new-password", false),
        "Without one, the user can only use tokens.",
      ),
      reasonField(),
    ],
    agree: "Add user",
    action: (entered) => post("/users", entered).then(refresh),
  });
}

function userTable(users, refresh) {
  const path = (user) => `/users/${encodeURIComponent(user.name)}`;
  const change = (user) =>
    ask({
      title: `Change ${user.name}`,
      body: [
        roleField(user.role),
        field(
          "New password",
          passwordInput("password", "new-password", false),
          "Leave it empty to keep the old one.",
        ),
        reasonField(),
      ],
      agree: "Change user",
      action: (entered) => patch(path(user), entered).then(refresh),
    });
  const drop = (user) =>
    ask({
      title: `Remove ${user.name}?`,
      body: [h("p", {}, "Their sessions end and their tokens are revoked."), reasonField()],
      agree: "Remove user",
      action: (entered) => remove(path(user), entered).then(refresh),
    });
  const toggle = (user) => {
    const verb = user.disabled ? "Enable" : "Disable";
    const effect = user.disabled
      ? "Their password and tokens work again."
      : "Their sessions end, and their password and tokens stop working until they are enabled.";
    ask({
      title: `${verb} ${user.name}?`,
      body: [h("p", {}, effect), reasonField()],
      agree: `${verb} user`,
      action: (entered) => patch(path(user), { ...entered, disabled: !user.disabled }).then(refresh),
    });
  };
  const columns = [
    ["Name", (user) => [user.name, " ", user.disabled && badge("Disabled")]],
    ["Role", (user) => capital(user.role)],
    ["Logs in with", (user) => (user.has_password ? "Password or token" : "Token only")],
    ["Added", (user) => moment(user.created), "time"],
    [
      "",
      (user) => [
        button("Change…", () => change(user)),
        button(user.disabled ? "Enable…" : "Disable…", () => toggle(user)),
        button("Remove…", () => drop(user)),
      ],
      "row-actions",
    ],
  ];
  return table(columns, users, { key: (user) => user.name });
}

function issueToken(users, refresh) {
  ask({
    title: "Issue a token",
    body: [
      field(
        "User",
        select(
          "user",
          users.map((user) => user.name),
        ),
      ),
      field("Role", select("role", [["", "The user's own"], ...ROLES])),
      field("Label", textInput("label", { maxlength: 128 }), "What it is for."),
      field("Days until it expires", numberInput("days", { min: 0, placeholder: "never" })),
      reasonField(),
    ],
    agree: "Issue token",
    action: async (entered) => {
      const { token } = await post("/tokens", entered);
      const secret = textInput(null, { value: token, readonly: true, onfocus: () => secret.select() });
      tell("The new token", field("Token", secret, "Copy it now: it is shown only this once."));
      refresh();
    },
  });
}

function tokenTable(tokens, refresh) {
  const ending = (token) =>
    token.revoked ? "Revoked" : token.expires && token.expires < now() ? "Expired" : null;
  const revoke = (token) =>
    ask({
      title: `Revoke token ${token.id}?`,
      body: [h("p", {}, "Whatever uses it is locked out at once."), reasonField()],
      agree: "Revoke token",
      action: (entered) => remove(`/tokens/${encodeURIComponent(token.id)}`, entered).then(refresh),
    });
  const columns = [
    ["Id", (token) => h("code", {}, token.id)],
    ["Label", (token) => token.label, "text"],
    ["User", (token) => token.user],
    ["Role", (token) => capital(token.role)],
    ["Issued", (token) => moment(token.created), "time"],
    ["Expires", (token) => (token.expires ? moment(token.expires) : "Never"), "time"],
    ["", (token) => ending(token) ?? button("Revoke…", () => revoke(token)), "row-actions"],
  ];
  return table(columns, tokens, {
    tone: (token) => ending(token) && "dim",
    none: "No tokens have been issued.",
  });
}
