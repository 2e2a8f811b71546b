// Asking before a change.

import { h } from "../core/dom.js";
import { form, submit } from "./forms.js";
import { button } from "./widgets.js";

let urgentButton = null;

/** A dialog blocks the page behind it, so it carries the one button that must always be within reach. */
export function offerInDialogs(scope, makeButton) {
  if (scope.isOver) return;
  urgentButton = makeButton;
  scope.onEnd(() => (urgentButton = null));
}

function open(title, content, isUrgent) {
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", {}, title),
    content,
  );
  if (urgentButton && !isUrgent)
    dialog.append(h(".urgent", { onclick: () => dialog.close() }, urgentButton()));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Run `action` with the values of the fields in `body` once the user agrees. A refusal shows in the dialog.
 * One that `isUrgent` is itself the way to switch off.
 */
export function ask({ title, body, agree, action, isUrgent = false }) {
  const agreement = submit(agree);
  // With no field to fill in, Cancel has the focus: pressing Enter twice must not start a heater.
  const cancel = button("Cancel", () => dialog.close());
  const act = async (entered) => {
    try {
      await action(entered);
      dialog.close();
    } catch (error) {
      if (error.code === "conflict") {
        // What the user agreed to no longer holds, so they have to look again.
        agreement.disabled = true;
        cancel.textContent = "Close and look again";
        cancel.focus();
      }
      throw error;
    }
  };
  const content = form(act, body, h(".actions.end", {}, cancel, agreement));
  content.onkeydown = (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault(); // nor may holding it down
  };
  const dialog = open(title, content, isUrgent);
}

export function tell(title, ...body) {
  const dialog = open(
    title,
    h(
      ".stack",
      {},
      body,
      h(
        ".actions.end",
        {},
        button("Close", () => dialog.close()),
      ),
    ),
  );
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}
