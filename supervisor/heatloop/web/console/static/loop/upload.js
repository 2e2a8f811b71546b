// The form for a log file. Its columns are guessed; when they cannot be, the user chooses.

import { fill, h } from "../core/dom.js";
import { field, form, grid, listInput, numberInput, select, submit, textInput } from "../parts/forms.js";
import { fold } from "../parts/widgets.js";

const MOST_BYTES = 32 << 20;
const GUESS = ["", "Guess"];
const ROLES = { time: "Time column", input: "Heater output column", output: "Temperature column" };

/** `send` gets the file and the options for reading it. */
export function uploadForm(send) {
  const columns = h(".stack");
  const offered = h("datalist", { id: "log-columns" });
  const typedColumn = ([name, label]) =>
    field(label, textInput(name, { list: offered.id, placeholder: "Name or number" }));
  const choices = fold(
    "Columns and units",
    h(
      ".stack",
      {},
      columns,
      offered,
      grid(
        field("Seconds between rows", numberInput("period", { min: 0 })),
        field("Heater output before the first row", numberInput("input_before")),
        field("Heater output step", listInput("input_step", { placeholder: "from, to" })),
        field("Heater output range", listInput("input_range", { placeholder: "0, 255" })),
        field("Time unit", select("time_unit", [GUESS, "ns", "us", "ms", "s", "min", "h", "d"])),
        field("Unit of its temperatures", select("output_unit", [GUESS, ["C", "°C"], ["F", "°F"], "K"])),
        field("Degrees per count", numberInput("output_scale", { min: 0, placeholder: "1" })),
        field("Date order", select("date_order", [GUESS, "dmy", "mdy", "ymd"])),
        field("Decimal mark", select("decimal", [GUESS, "point", "comma"])),
        field("Sheet", textInput("sheet")),
        field("Lines", textInput("lines", { placeholder: "first:last" })),
        field("Encoding", textInput("encoding")),
        field("Disturbance column", textInput("disturbances", { list: offered.id })),
      ),
    ),
  );
  const forgetColumns = () => {
    fill(columns, Object.entries(ROLES).map(typedColumn));
    fill(offered);
  };
  forgetColumns();
  const upload = async ({ file, ...reading }) => {
    if (file.size > MOST_BYTES)
      throw Object.assign(new Error(`the file is larger than ${MOST_BYTES >> 20} MB`), { code: "too-large" });
    try {
      await send(file, { ...reading, name: file.name.slice(-128) });
    } catch (error) {
      const [asked] = [...error.message.matchAll(FLAG)].flatMap(
        ([, flag]) => controlFor(choices, flag) ?? [],
      );
      if (asked) {
        fill(
          offered,
          namedColumns(error.message).map(([number, name]) =>
            h("option", { value: name ?? number }, `Column ${number}`),
          ),
        );
        choices.open = true;
        asked.focus();
        error.message = inTheFormsWords(error.message, choices);
      }
      throw error;
    }
  };
  const file = h("input", { type: "file", name: "file", required: true, onchange: forgetColumns });
  return form(
    upload,
    field("Log file", file, "CSV, Excel, MATLAB, JSON, or a firmware's log; up to 32 MB."),
    choices,
    h(".actions", {}, submit("Identify from the file", "")),
  );
}

// The reader lists columns as `2 'heater'`.
function namedColumns(message) {
  const found = [...message.matchAll(/(\d+) (['"])(.*?)\2/g)].map(([, number, , name]) => [number, name]);
  return [...new Map(found)].sort(([left], [right]) => left - right);
}

// The reader's advice names the command's flags, such as `--input-step FROM TO`.
const FLAG = /--([a-z][a-z-]*)(?: [A-Z][A-Z:]+\b| X\b)*/g;

/** The field that stands for a flag. */
function controlFor(choices, flag) {
  return choices.querySelector(`[name=${flag === "disturbance" ? "disturbances" : flag.replace("-", "_")}]`);
}

function inTheFormsWords(message, choices) {
  return message.replace(FLAG, (whole, flag) => {
    const label = controlFor(choices, flag)?.labels[0].textContent;
    return label ? `the ${label.toLowerCase()}` : whole;
  });
}
