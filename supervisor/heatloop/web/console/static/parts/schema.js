// Fields made from the API's own description, so that their bounds, defaults and help cannot drift from it.

import { get } from "../core/api.js";
import { words } from "../core/format.js";
import { checkbox, field, listInput, numberInput, select, textInput } from "./forms.js";

let known;

/** The API's schemas by name. */
export async function loadSchemas() {
  known ??= (await get("/openapi.json")).components.schemas;
  return known;
}

/** A property without its "or null" and references. */
function resolved(property) {
  const plain = property.anyOf?.find((each) => each.type !== "null") ?? property;
  return { ...(plain.$ref ? known[plain.$ref.split("/").pop()] : plain), ...property };
}

/** What an empty field stands for. */
export function whenEmpty(property) {
  return property.anyOf ? null : property.default;
}

/** Fields for the properties `names` of a schema, filled from `present`. */
export function schemaFields(schema, names, { present = {}, prefix = "", help = (text) => text } = {}) {
  return names.map((name) => {
    const property = resolved(schema.properties[name]);
    const required = schema.required?.includes(name);
    return field(
      words(name),
      control(prefix + name, property, present[name], required),
      help(property.description),
    );
  });
}

function control(name, property, value, required) {
  const usual = property.default ?? undefined;
  // A box that is not ticked says no, so it cannot stand for a setting that may be left open.
  if (property.type === "boolean" && property.anyOf)
    return select(name, [["", "Automatic"], ...Object.entries({ true: "Yes", false: "No" })], String(value));
  if (property.type === "boolean") return checkbox(name, value ?? usual);
  if (property.enum) {
    const choices = property.enum.map((each) => [each, words(each)]);
    return select(name, usual === undefined ? [["", "Automatic"], ...choices] : choices, value ?? usual);
  }
  const shared = { value, required, placeholder: whenEmpty(property) };
  if (property.type === "array") return listInput(name, shared);
  if (property.type === "string") return textInput(name, shared);
  const min = property.minimum ?? property.exclusiveMinimum;
  const max = property.maximum ?? property.exclusiveMaximum;
  return numberInput(name, { ...shared, min, max, step: property.type === "integer" ? 1 : "any" });
}
