// Why an area's figure is what it is, in the words of `arealis explain`.

const MOST_EXPLAINED = 24;
const dialog = document.querySelector("dialog");
dialog.querySelector("button").addEventListener("click", () => dialog.close());

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function sentences(cells, row, edition) {
  const has = (key) => !Number.isNaN(cells.value(key, row));
  const shown = (key) => cells.text(key, row);
  const moved = (to, from) => {
    const gap = cells.value(to, row) - cells.value(from, row);
    const size = cells.text("estimate", row, Math.abs(gap)).replace("%", " percentage points");
    return gap ? `${gap > 0 ? "raised" : "lowered"} the figure by ${size}` : "";
  };
  const lines = [];
  if (has("proxy")) lines.push(`The last census or proxy gave ${shown("proxy")}.`);
  if (has("direct")) {
    const sizes = [];
    if (has("respondents")) sizes.push(`${shown("respondents")} respondents`);
    if (has("sample_size") && shown("sample_size") !== shown("respondents")) sizes.push(`an effective sample of ${shown("sample_size")}`);
    const basis = sizes.length ? `, with ${sizes[0]}${sizes[1] ? ` (${sizes[1]})` : ""},` : "";
    lines.push(`The survey alone${basis} gives ${shown("direct")}${has("direct_rmse") ? `, with a standard error of ${shown("direct_rmse")}` : ""}.`);
  } else if (!cells.columns.sampled[row]) {
    lines.push("The survey has nothing for this area.");
  }
  if (has("synthetic")) lines.push(`Before any local effects, the model predicts ${shown("synthetic")}.`);
  if (has("direct_weight") && has("synthetic") && has("direct")) {
    const weight = cells.value("direct_weight", row);
    lines.push(`The survey has a weight of ${weight}%, and the model's prediction ${100 - weight}%.`);
  }
  const bySurvey = moved(has("unbenchmarked") ? "unbenchmarked" : "estimate", "synthetic");
  if (bySurvey) lines.push(`The survey's data for the area and its surroundings ${bySurvey}.`);
  if (moved("estimate", "unbenchmarked")) lines.push(`Agreeing with the known totals ${moved("estimate", "unbenchmarked")}.`);
  const share = has("share") ? ` (${shown("share")} of the area)` : "";
  const level = document.querySelector("main").dataset.level;
  const interval = has("lower") ? `, with a ${level}% interval of ${shown("lower")} to ${shown("upper")}.` : ". It has no interval.";
  lines.push(has("estimate") ? `The estimate is ${shown("estimate")}${share}${interval}` : "There is no estimate.");
  if (has("previous")) {
    lines.push(`The last edition${edition ? `, for ${edition},` : ""} had ${shown("previous")}${has("change") ? `, so the change is ${shown("change")}` : ""}.`);
  }
  return lines;
}

// The sections whose figures an element of the page is about.
function panelsFor(source) {
  const own = source.closest(".panel");
  if (own.dataset.step) return [own];
  const step = source.closest("[data-step]")?.dataset.step;
  const indicator = source.closest("[data-indicator]")?.dataset.indicator;
  return [...document.querySelectorAll(".panel[data-step]")].filter(({ dataset }) =>
    (!step || dataset.step === step) && (!indicator || dataset.indicator === indicator));
}

const seriesFor = (source) => +(source.closest("[data-series]")?.dataset.series ?? -1);

async function explain(source, place) {
  const parts = [];
  let explained = 0;
  for (const panel of panelsFor(source).slice(0, MOST_EXPLAINED)) {
    const cells = await cellsOf(panel);
    for (const row of cells.rowsOf(place, seriesFor(source))) {
      if (explained++ >= MOST_EXPLAINED) continue;
      parts.push(element("h3", [panel.dataset.title, cells.series[cells.columns.series[row]]].filter(Boolean).join(": ")));
      parts.push(...sentences(cells, row, panel.querySelector(".finder").dataset.edition).map((line) => element("p", line)));
    }
  }
  if (!explained || explained > MOST_EXPLAINED) {
    parts.push(element("p", `The command “arealis explain” gives ${explained ? "the rest of " : ""}this area's figures, which the report has no room for.`));
  }
  dialog.querySelector("h2").textContent = (await theAtlas()).title(place);
  dialog.querySelector("div").replaceChildren(...parts);
  if (!dialog.open) dialog.showModal();
}

// Turns the area in each row of a table into a button that explains it.
async function linkAreas(root) {
  const codes = (await theAtlas()).texts.area;
  for (const line of root.querySelectorAll("tr[data-area]:not(:has(button))")) {
    const place = codes.indexOf(line.dataset.area);
    const cell = line.querySelector("[data-key=name]:not(:empty)") ?? [...line.cells].find(({ textContent }) => textContent === line.dataset.area);
    if (place < 0 || !cell) continue;
    const button = Object.assign(element("button", cell.textContent), { type: "button", className: "area" });
    button.addEventListener("click", () => explain(line, place));
    cell.replaceChildren(button);
  }
}
