// Off for many loops in one step. A loop that does not confirm is named, since it may still be heating.

import { makeWay, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { ask, tell } from "./dialog.js";
import { reasonField } from "./forms.js";
import { notice, table, titledLink, toast } from "./widgets.js";

/** `choice` is the request's `match` or `loops`, and `what` names them. */
export function askToSwitchOff(what, choice, refresh) {
  ask({
    title: `Switch ${what} off?`,
    body: [h("p", {}, "Each heater goes off, and any program or experiment on it ends."), reasonField()],
    agree: "Switch off",
    isUrgent: true,
    action: async (entered) => {
      makeWay();
      const { off, unconfirmed } = await post("/off", { ...choice, ...entered });
      refresh();
      if (unconfirmed.length) tellOfUnconfirmed(off, unconfirmed);
      else toast(`Switched off: ${what}. All ${off.length.toLocaleString("en")} have confirmed.`);
    },
  });
}

function tellOfUnconfirmed(off, unconfirmed) {
  const columns = [
    ["Loop", ({ id, title }) => titledLink(id, title), "text"],
    ["Why", ({ reason }) => sentence(reason), "text"],
  ];
  const count = `${unconfirmed.length} of ${off.length + unconfirmed.length} did not confirm.`;
  tell(
    "Not everything is off",
    notice("alarm", count, "These may still be heating: switch them off where they stand."),
    h(".settings", { tabindex: 0 }, table(columns, unconfirmed)),
  );
}
