// A loop's programs: their list, and one of them to edit, preview and start.

import { ApiError, get, may, put, remove } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { go, loopAddress, remember } from "../core/routes.js";
import { ask } from "../parts/dialog.js";
import { field, form, reasonField, submit } from "../parts/forms.js";
import { countedList } from "../parts/lists.js";
import { badge, button, link, notice, panel, table, toast } from "../parts/widgets.js";
import { Drafts, UNNAMED, recipeDrafts } from "./program-drafts.js";
import { ProgramEditor, blankProgram, nameInput } from "./program-editor.js";
import { ProgramOutlook } from "./program-outlook.js";
import { hasPlan } from "./program-plan.js";
import { askToStart, hottest } from "./program-start.js";

export async function programsTab({ scope, loop, query }) {
  const list = h("div");
  const drafts = new Drafts(loop.id);
  const isKnown =
    Object.hasOwn(loop.state.programs, query.name ?? "") || (query.name && drafts.get(query.name));
  const isOpen = isKnown || (query.new && may("engineer"));
  const openedName = isKnown ? query.name : UNNAMED;
  const others = drafts.names().filter((name) => !isOpen || name !== openedName);
  loop.watch(() => update(list, programTable(loop)));
  const fresh =
    may("engineer") && link("New program", loopAddress(loop.id, "programs", { new: 1 }), "button");
  const recipes = await recipesPanel(scope, loop, query);
  return [
    others.map((name) => draftNotice(loop, name)),
    panel(["Programs on the edge", fresh], list),
    isOpen ? workbench(scope, loop, openedName, drafts) : recipes,
  ];
}

/** The site's recipes, if it has any. `query.start` names one to ask about at once. */
async function recipesPanel(scope, loop, { start, version }) {
  if (/^[\w-]+$/.test(start ?? "") && may("operator")) {
    const recipe = await get(`/recipes/${start}`, { version });
    remember({});
    if (!scope.isOver) askToStart(loop, recipe);
  }
  if (!(await get("/recipes", { limit: 1 })).total) return null;
  const columns = [
    ["Name", ({ name }) => link(name, `#/recipes/${name}`)],
    ["Version", ({ version }) => version, "number"],
    ["Hottest", ({ program }) => hottest(program), "number"],
    ["", (recipe) => startButton(loop, () => askToStart(loop, recipe)), "row-actions"],
  ];
  const draw = (recipes) => table(columns, recipes, { key: ({ name }) => name });
  return panel("Recipes of the site", countedList(scope, "/recipes", () => ({}), draw).element);
}

const startButton = (loop, action) =>
  may("operator") && button("Start…", action, { disabled: hasPlan(loop) });

/** A copy of a recipe gives way to the latest version, so that is what the user is asked about. */
async function askToStartHeld(loop, name) {
  const held = { name, program: loop.state.programs[name] };
  const latest = () =>
    get(`/recipes/${name}`).catch((error) => (error.code === "not-found" ? held : Promise.reject(error)));
  askToStart(loop, held.program.version ? await latest() : held);
}

function draftNotice(loop, name) {
  const address = loopAddress(loop.id, "programs", name ? { name } : { new: 1 });
  const text = `You have not saved ${name ? `your changes to ${name}` : "a new program"}.`;
  return notice("plain", "Unsaved edits.", text, link("Go on editing", address, "button"));
}

function programTable(loop) {
  const { programs, program: status } = loop.state;
  const isRunning = (name) => status?.name === name && loop.view.running.includes("program");
  const actions = ([name]) => [
    may("engineer") && button("Delete…", () => askToDelete(loop, name)),
    startButton(loop, () => askToStartHeld(loop, name)),
  ];
  const columns = [
    [
      "Name",
      ([name]) => [
        link(name, loopAddress(loop.id, "programs", { name })),
        " ",
        isRunning(name) && badge("Running", "strong"),
      ],
    ],
    [
      "Recipe",
      ([name, { version }]) => version && link(`Version ${version}`, `#/recipes/${name}?version=${version}`),
    ],
    ["Steps", ([, program]) => program.steps.length, "number"],
    ["Hottest", ([, program]) => hottest(program), "number"],
    ["At the end", ([, program]) => (program.end === "hold" ? "Holds" : "Off")],
    ["", actions, "row-actions"],
  ];
  return table(columns, Object.entries(programs), {
    key: ([name]) => name,
    none: "It holds no programs.",
  });
}

function askToDelete(loop, name) {
  ask({
    title: `Delete the program ${name}?`,
    body: [h("p", {}, "A running copy goes on. The audit keeps its steps."), reasonField()],
    agree: "Delete",
    action: (entered) => loop.command(`/programs/${name}`, entered, remove),
  });
}

function workbench(scope, loop, openedName, drafts) {
  const stored = (name) => JSON.stringify(loop.state.programs[name]);
  const draft = drafts.get(openedName);
  let base = { name: openedName, text: draft ? draft.base : stored(openedName) };
  const editor = new ProgramEditor(
    loop.state,
    draft?.program ?? loop.state.programs[openedName] ?? blankProgram(),
  );
  const outlook = new ProgramOutlook(scope, loop);
  const name = nameInput(draft?.name ?? openedName);
  const meanwhile = h(".stack");
  const isOvertaken = () => base.name && stored(base.name) !== base.text;
  const overtaken = () =>
    notice(
      "warning",
      "Changed meanwhile.",
      `${base.name} has been ${stored(base.name) ? "changed" : "deleted"} on the edge since you opened it. Your entries are untouched.`,
    );
  loop.watch(() => update(meanwhile, isOvertaken() && overtaken()));

  const unsaved = h(".stack");
  const discard = () =>
    ask({
      title: "Discard your edits?",
      body: h("p", {}, "The editor goes back to what the edge holds."),
      agree: "Discard",
      action: () => (drafts.set(base.name, null), dispatchEvent(new Event("hashchange"))),
    });
  const markUnsaved = () => {
    const text = "This browser keeps them until you save or discard them. Start runs what the edge holds.";
    update(unsaved, notice("plain", "Unsaved edits.", text, button("Discard…", discard)));
  };
  const edited = () => {
    outlook.outdate();
    drafts.set(base.name, { name: name.value, program: editor.program(), base: base.text });
    markUnsaved();
  };
  if (draft) markUnsaved();

  const save = () => {
    const [program, target, seen] = [editor.program(), name.value.trim(), stored(name.value.trim())];
    const isOthers = target === base.name ? isOvertaken() : Boolean(seen);
    ask({
      title: `Save ${target} on ${loop.id}?`,
      body: [
        h("p", {}, "A running copy is not changed."),
        isOthers && notice("warning", "", `This overwrites a version of ${target} that you have not opened.`),
        reasonField(),
      ],
      agree: isOthers ? "Overwrite" : "Save",
      action: async (entered) => {
        if (stored(target) !== seen)
          throw new ApiError("conflict", `someone else has just changed ${target}`);
        const state = await loop.command(
          `/programs/${target}`,
          { ...entered, program, revision: loop.state.revision },
          put,
        );
        drafts.set(base.name, null);
        update(unsaved);
        base = { name: target, text: JSON.stringify(state.programs[target]) };
        update(meanwhile);
        remember({ name: target });
        toast(`The edge has stored ${target}.`);
      },
    });
  };
  const makeRecipe = () => {
    recipeDrafts.set(UNNAMED, { name: name.value, program: editor.program(), base: 0 });
    go("#/recipes?new=1");
  };
  const preview = () => editor.isComplete() && outlook.show(editor.program());
  const entries = h("fieldset.stack", { disabled: !may("engineer") }, editor.build(field("Name", name)));
  const actions = h(
    ".actions",
    {},
    may("operator") && button("Preview", preview),
    may("engineer") && submit("Save…"),
    may("engineer") && button("Make a recipe", makeRecipe),
  );
  entries.addEventListener("input", edited);
  editor.onRearrange = edited;
  if (openedName && !draft && may("operator") && (loop.state.model || loop.state.machine))
    outlook.show(loop.state.programs[openedName]);
  return [
    panel(
      openedName ? `Program ${openedName}` : "New program",
      meanwhile,
      form(save, entries, actions),
      unsaved,
    ),
    outlook.element,
  ];
}
