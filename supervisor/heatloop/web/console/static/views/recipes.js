// The site's recipes: their list, and one of them with its versions, to edit, send and start.

import { get, may, post, put } from "../core/api.js";
import { fill, h, update } from "../core/dom.js";
import { duration, figure, moment, sentence, setting } from "../core/format.js";
import { go, loopAddress } from "../core/routes.js";
import { UNNAMED, recipeDrafts as drafts } from "../loop/program-drafts.js";
import { ProgramEditor, blankProgram, nameInput } from "../loop/program-editor.js";
import { ProgramOutlook } from "../loop/program-outlook.js";
import { hottest } from "../loop/program-start.js";
import { ask, tell } from "../parts/dialog.js";
import { field, form, reasonField, select, submit, textInput, values } from "../parts/forms.js";
import { countedList, filters } from "../parts/lists.js";
import { badge, button, hint, link, notice, pageHead, panel, table, toast } from "../parts/widgets.js";

const MOST_LOOPS = 1000; // The API gives no more at once.
const SHOWN = [
  ["", "In use"],
  ["true", "Retired ones too"],
];
// These tell the unit of a setting by the end of its name.
const TEMPERATURES = /\.(target|max_temperature|reference)$/;
const DIFFERENCES = /(holdback|band|max_below|max_above|\.z)$/;
const TIMES = /(\.ramp|\.soak|timeout|max_wait|within)$/;

const address = (name, version) => `#/recipes/${name}${version ? `?version=${version}` : ""}`;

/** Show an address, and draw it anew if it is the present one. */
function show(target) {
  if (location.hash === target) dispatchEvent(new Event("hashchange"));
  else go(target);
}

export function recipesView({ scope, query }) {
  if (query.new && may("engineer")) return [pageHead("New recipe"), editorPanel(scope, null)];
  const choice = filters(
    () => list.restart(),
    field("Search", textInput("match", { type: "search", value: query.match, maxlength: 200 })),
    field("Show", select("retired", SHOWN, query.retired)),
  );
  const columns = [
    ["Recipe", ({ name, is_retired }) => [link(name, address(name)), " ", is_retired && badge("Retired")]],
    ["Version", ({ version }) => version, "number"],
    ["Steps", ({ program }) => program.steps.length, "number"],
    ["Hottest", ({ program }) => hottest(program), "number"],
    ["Saved", saved, "time"],
    ["Reason", ({ reason }) => reason, "text"],
  ];
  const none = "There are no recipes to show. A recipe is a program that any loop or machine can run.";
  const draw = (recipes) => table(columns, recipes, { key: ({ name }) => name, none });
  const list = countedList(scope, "/recipes", () => values(choice), draw, 5000);
  const tools = [button("Import…", () => askToImport(null)), link("New recipe", "#/recipes?new=1", "button")];
  return [
    pageHead("Recipes", may("engineer") && h(".actions", {}, tools)),
    h(".panel", {}, choice, list.element),
  ];
}

const saved = ({ time, author }) => [moment(time), hint(`by ${author}`)];

export async function recipeView({ scope, parts: [name], query }) {
  const versions = await get(`/recipes/${name}/versions`);
  const [latest] = versions;
  const recipe = versions.find(({ version }) => String(version) === query.version) ?? latest;
  const isUsable = !recipe.is_retired;
  const tools = [
    may("engineer") && isUsable && button("Retire…", () => askToRetire(recipe)),
    may("engineer") && button("Import…", () => askToImport(latest)),
    may("engineer") && isUsable && button("Send…", () => askToSend(recipe)),
    may("operator") && isUsable && button("Start on…", () => askWhereToStart(recipe), { class: "primary" }),
  ];
  return [
    pageHead(name, h(".actions", {}, tools)),
    !isUsable &&
      notice("plain", "Retired.", "It cannot be started or sent. Saving it brings it back into use."),
    recipe !== latest &&
      notice(
        "plain",
        "An earlier version.",
        `Saving it makes it version ${latest.version + 1}.`,
        link("See the latest", address(name), "button"),
      ),
    editorPanel(scope, recipe, latest.version),
    panel("Versions", versionTable(versions, recipe)),
  ];
}

/** `recipe` is null for a new one. */
function editorPanel(scope, recipe, latest = 0) {
  const key = recipe?.name ?? UNNAMED;
  // A draft belongs to the latest version's page, so looking at an earlier one never shows it as that.
  const hasDrafts = !recipe || recipe.version === latest;
  const draft = hasDrafts ? drafts.get(key) : null;
  const basedOn = draft?.base ?? latest;
  const editor = new ProgramEditor(null, draft?.program ?? recipe?.program ?? blankProgram());
  const name = nameInput(recipe?.name ?? draft?.name);
  const nameField = field("Name", name, recipe && "Another name saves a copy.");
  const entries = h("fieldset.stack", { disabled: !may("engineer") }, editor.build(nameField));
  const outlook = h("div");
  const unsaved = h(".stack");
  const discard = () =>
    ask({
      title: "Discard your edits?",
      body: h("p", {}, "They are not saved anywhere else."),
      agree: "Discard",
      action: () => (drafts.set(key, null), show(location.hash)),
    });
  const markUnsaved = () => {
    const overtaken = basedOn !== latest ? ` Version ${latest} has been saved since you began.` : "";
    const text = `This browser keeps them until you save or discard them.${overtaken}`;
    update(unsaved, notice("plain", "Unsaved edits.", text, button("Discard…", discard)));
  };
  const edited = () => {
    outlook.firstChild?.classList.add("is-outdated");
    if (!hasDrafts) return;
    drafts.set(key, { name: name.value, program: editor.program(), base: basedOn });
    markUnsaved();
  };
  entries.addEventListener("input", edited);
  editor.onRearrange = edited;
  if (draft) markUnsaved();

  const save = () => {
    const target = name.value.trim();
    const based_on = target === key ? latest : 0;
    ask({
      title: `Save ${target} as version ${based_on + 1}?`,
      body: [
        h("p", {}, "Runs that are under way or scheduled are not changed."),
        based_on > basedOn && notice("warning", "", `Your edits began before version ${latest} was saved.`),
        reasonField(),
      ],
      agree: "Save",
      action: async (entered) => {
        const { version } = await put(`/recipes/${target}`, {
          ...entered,
          program: editor.program(),
          based_on,
        });
        if (hasDrafts) drafts.set(key, null);
        toast(version > based_on ? `Saved as version ${version}.` : `It is the same as version ${version}.`);
        show(address(target));
      },
    });
  };
  const preview = async () =>
    editor.isComplete() &&
    ask({
      title: "Preview on which model?",
      body: await loopField(),
      agree: "Preview",
      action: async ({ loop }) => {
        const path = `/loops/${loop}`;
        const drawn = new ProgramOutlook(scope, { path, state: (await get(path)).state });
        fill(outlook, drawn.element);
        drawn.show(editor.program());
      },
    });
  const actions = [may("operator") && button("Preview…", preview), may("engineer") && submit("Save…")];
  return [
    panel(
      recipe ? `Version ${recipe.version}` : "Program",
      (draft?.notes ?? []).map((text) => notice("warning", "From the file:", sentence(text))),
      form(save, entries, h(".actions", {}, actions)),
      unsaved,
    ),
    outlook,
  ];
}

function versionTable(versions, opened) {
  const before = (recipe) => versions[versions.indexOf(recipe) + 1];
  const actions = (recipe) => [
    before(recipe) && button("What changed", () => compare(before(recipe), recipe)),
    opened.version > recipe.version + 1 &&
      button(`Compare with ${opened.version}`, () => compare(recipe, opened)),
  ];
  const number = (recipe) =>
    recipe === opened
      ? [recipe.version, " ", badge("Shown")]
      : link(recipe.version, address(recipe.name, recipe.version));
  const columns = [
    ["Version", number, "unbroken"],
    ["Saved", saved, "time"],
    ["Reason", ({ reason }) => reason, "text"],
    ["", actions, "row-actions"],
  ];
  return table(columns, versions, { key: ({ version }) => version });
}

async function compare(old, fresh) {
  const found = await get(`/recipes/${old.name}/diff`, { old: old.version, new: fresh.version });
  const columns = [
    ["Setting", (row) => row.setting, "text"],
    [`Version ${old.version}`, (row) => settingText(row.setting, row.old, old.program), "number dim"],
    [`Version ${fresh.version}`, (row) => settingText(row.setting, row.new, fresh.program), "number"],
  ];
  tell(`What differs in ${old.name}`, table(columns, found, { key: (row) => row.setting }));
}

function settingText(name, value, { unit }) {
  const degrees = unit === "F" ? "°F" : "K";
  if (typeof value !== "number") return setting(value);
  if (TIMES.test(name)) return duration(value);
  if (TEMPERATURES.test(name)) return figure(value, `°${unit}`, 6);
  if (name.endsWith("rate_per_hour")) return figure(value, `${degrees}/h`, 6);
  return figure(value, DIFFERENCES.test(name) ? degrees : "", 6);
}

/** The file goes to the editor, where it is checked before it is saved. `recipe` is null for a new one. */
function askToImport(recipe) {
  const file = h("input", { type: "file", name: "file", required: true });
  const replaces = drafts.get(recipe?.name ?? UNNAMED);
  ask({
    title: recipe ? `Import the next version of ${recipe.name}` : "Import a recipe",
    body: [
      field("File", file, "Heatloop's TOML or JSON, a kiln-controller profile, or a CSV table of segments."),
      replaces && notice("warning", "", "It takes the place of your unsaved edits."),
    ],
    agree: "Open in the editor",
    action: async ({ file }) => {
      const reading = await post("/program-files", file, { name: file.name.slice(-128) });
      const stem = file.name.replace(/\.\w+$/, "").match(/[A-Za-z0-9_]+/g) ?? [];
      const name = stem.join("-").slice(0, 64);
      drafts.set(recipe?.name ?? UNNAMED, { ...reading, name, base: recipe?.version ?? 0 });
      show(recipe ? address(recipe.name) : "#/recipes?new=1");
    },
  });
}

/** A machine's zones are left out, since they run its program. */
async function loopField() {
  const { items } = await get("/loops", { limit: MOST_LOOPS });
  const choices = items
    .filter(({ zone_of }) => !zone_of)
    .map(({ id, title }) => [id, title ? `${title} (${id})` : id]);
  return field("Loop or machine", select("loop", choices, null, { required: true }));
}

async function askToSend({ name, version }) {
  ask({
    title: `Send version ${version} of ${name}?`,
    body: [
      h("p", {}, `The copy can be started at the device. It takes the place of any program named ${name}.`),
      await loopField(),
      reasonField(),
    ],
    agree: "Send",
    action: async ({ loop, reason }) => {
      await post(`/loops/${loop}/recipes/${name}`, { version, reason });
      toast(`${loop} holds version ${version} of ${name}.`);
    },
  });
}

async function askWhereToStart({ name, version }) {
  ask({
    title: `Where is ${name} to run?`,
    body: await loopField(),
    agree: "Next",
    action: ({ loop }) => go(loopAddress(loop, "programs", { start: name, version })),
  });
}

function askToRetire({ name }) {
  ask({
    title: `Retire ${name}?`,
    body: [
      h("p", {}, "Its versions stay, and so do runs that are under way or scheduled."),
      h("p", {}, "A copy on a loop can still be started at the device, until you delete it there."),
      reasonField(),
    ],
    agree: "Retire",
    action: (entered) => post(`/recipes/${name}/retire`, entered).then(() => show(address(name))),
  });
}
