// Fields made from the API's own description, so that their bounds, defaults and help cannot drift from it.

import { get } from "../core/api.js";
import { words } from "../core/format.js";
import { unitOf } from "../core/quantities.js";
import { checkbox, field, listInput, numberInput, select, textInput } from "./forms.js";

const API_UNIT = /, (°C|K)(?=[.;])|^°C; /g;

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

/** Fields for the properties `names` of a schema, filled from `present`. `units` overrule the usual ones. */
export function schemaFields(schema, names, settings = {}) {
  const { present = {}, prefix = "", help = (text) => text, inputUnit, units = {} } = settings;
  return names.map((name) => {
    const property = resolved(schema.properties[name]);
    const required = schema.required?.includes(name);
    const unit = units[name] ?? unitOf(prefix + name, inputUnit);
    // The label names the unit, and the API's own would contradict it.
    const description = unit ? property.description?.replace(API_UNIT, "") : property.description;
    return field(
      words(name),
      control(prefix + name, property, present[name], required, unit),
      help(description),
    );
  });
}

function control(name, property, value, required, unit) {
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
  if (property.type === "array") return listInput(name, { ...shared, "data-unit": unit || null });
  if (property.type === "string") return textInput(name, shared);
  const min = property.minimum ?? property.exclusiveMinimum;
  const max = property.maximum ?? property.exclusiveMaximum;
  return numberInput(name, {
    ...shared,
    unit: unit || null,
    min,
    max,
    step: property.type === "integer" ? 1 : "any",
  });
}
