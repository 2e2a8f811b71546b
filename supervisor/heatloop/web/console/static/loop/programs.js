// A loop's programs: their list, and one of them to edit, preview and start.

import { ApiError, may, put, remove } from "../core/api.js";
import { fill, h, update } from "../core/dom.js";
import { figure } from "../core/format.js";
import { loopAddress, remember } from "../core/routes.js";
import { recall, store } from "../core/storage.js";
import { ask } from "../parts/dialog.js";
import { field, form, reasonField, submit, textInput } from "../parts/forms.js";
import { badge, button, hint, link, notice, panel, table, toast } from "../parts/widgets.js";
import { ProgramEditor } from "./program-editor.js";
import { ProgramOutlook, previewProgram, warningNotices } from "./program-outlook.js";

const BLANK = { unit: "C", steps: [{}] };
const UNNAMED = "";

export function programsTab({ scope, loop, query }) {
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
  return [
    others.map((name) => draftNotice(loop, name)),
    panel(["Programs on the edge", fresh], list),
    isOpen && workbench(scope, loop, openedName, drafts),
  ];
}

/** A loop's unsaved edits, by the name of the program that they began from. They are kept in the browser. */
class Drafts {
  #key;

  constructor(loopId) {
    this.#key = `drafts.${loopId}`;
  }

  #all() {
    return new Map(may("engineer") ? recall(this.#key) : null);
  }

  names() {
    return [...this.#all().keys()];
  }

  get(name) {
    return this.#all().get(name);
  }

  /** `null` drops it. */
  set(name, draft) {
    const kept = [...this.#all().set(name, draft)].filter(([, each]) => each);
    store(this.#key, kept.length ? kept : null);
  }
}

function draftNotice(loop, name) {
  const address = loopAddress(loop.id, "programs", name ? { name } : { new: 1 });
  const text = `You have not saved ${name ? `your changes to ${name}` : "a new program"}.`;
  return notice("plain", "Unsaved edits.", text, link("Go on editing", address, "button"));
}

function programTable(loop) {
  const { programs, program: status } = loop.state;
  const isRunning = (name) => status?.name === name && loop.view.running.includes("program");
  const hottest = ({ steps, unit }) => {
    const targets = steps.map((step) => step.target).filter((target) => target != null);
    return figure(targets.length ? Math.max(...targets) : null, `°${unit}`);
  };
  const actions = ([name]) => [
    may("engineer") && button("Delete…", () => askToDelete(loop, name)),
    may("operator") &&
      button("Start…", () => askToStart(loop, name, hottest(programs[name])), {
        disabled: loop.view.running.includes("program"),
      }),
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
    ["Steps", ([, program]) => program.steps.length, "number"],
    ["Hottest", ([, program]) => hottest(program), "number"],
    ["At the end", ([, program]) => (program.end === "hold" ? "Holds" : "Off")],
    ["", actions, "row-actions"],
  ];
  return table(columns, Object.entries(programs), {
    key: ([name]) => name,
    none: "This loop holds no programs.",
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

function askToStart(loop, name, hottest) {
  const { revision, programs, model } = loop.state;
  const outlook = h(
    ".stack.tight",
    {},
    hint(model ? "Checking it on the model…" : "The loop has no model, so there is no preview."),
  );
  if (model) {
    previewProgram(loop, programs[name]).then(
      (found) => fill(outlook, warningNotices(found)),
      (error) => fill(outlook, hint(`There is no preview: ${error.message}.`)),
    );
  }
  ask({
    title: `Start ${name} on ${loop.id}?`,
    body: [
      h("p", {}, `The loop goes to auto and follows the program, up to ${hottest}.`),
      outlook,
      reasonField(),
    ],
    agree: "Start heating",
    action: (entered) => loop.command(`/programs/${name}/start`, { ...entered, revision }),
  });
}

function workbench(scope, loop, openedName, drafts) {
  const stored = (name) => JSON.stringify(loop.state.programs[name]);
  const draft = drafts.get(openedName);
  let base = { name: openedName, text: draft ? draft.base : stored(openedName) };
  const editor = new ProgramEditor(loop.state, draft?.program ?? loop.state.programs[openedName] ?? BLANK);
  const outlook = new ProgramOutlook(scope, loop);
  const name = textInput("name", {
    value: draft?.name ?? openedName,
    required: true,
    pattern: String.raw`[A-Za-z0-9][A-Za-z0-9_\-]{0,63}`,
    title: "Letters, digits, - and _",
  });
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
  const preview = () => editor.isComplete() && outlook.show(editor.program());
  const entries = h("fieldset.stack", { disabled: !may("engineer") }, editor.build(field("Name", name)));
  const actions = h(
    ".actions",
    {},
    may("operator") && button("Preview", preview),
    may("engineer") && submit("Save…"),
  );
  entries.addEventListener("input", edited);
  editor.onRearrange = edited;
  if (openedName && !draft && may("operator") && loop.state.model)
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
