// One section at a time, chosen by the address, and one series at a time within it.

document.documentElement.classList.add("js");
const panels = [...document.querySelectorAll(".panel")];

function drawVisible(panel) {
  return Promise.all([...panel.querySelectorAll(".map, .chart")].filter((svg) => !svg.closest(".view[hidden]")).map(enliven));
}

const prepare = once(async (panel) => {
  const select = panel.querySelector(".views select");
  const showSeries = () => {
    panel.querySelectorAll(".view").forEach((view, at) => { view.hidden = at !== select.selectedIndex; });
    drawVisible(panel);
  };
  if (select) {
    select.addEventListener("change", showSeries);
    showSeries();
  }
  const indicators = panel.querySelector("[name=indicator]");
  for (const { id, dataset } of indicators ? panels : []) {
    if (dataset.step === panel.dataset.step) indicators.add(new Option(dataset.indicator, id));
  }
  indicators?.addEventListener("change", () => { location.hash = indicators.value; });
  const finder = panel.querySelector(".finder");
  if (typeof DecompressionStream === "undefined") {
    if (finder) finder.querySelector("[role=status]").textContent = "This browser is too old for the table and the maps. The step's CSV file has the same figures.";
    return;
  }
  await Promise.all([drawVisible(panel), linkAreas(panel)]);
  if (finder) new Finder(finder, await cellsOf(panel), await theAtlas());
});

function route(event) {
  const target = document.getElementById(location.hash.slice(1));
  const shown = target?.closest(".panel") ?? panels[0];
  const fromList = document.activeElement?.name === "indicator";
  for (const panel of panels) panel.classList.toggle("away", panel !== shown);
  for (const link of document.querySelectorAll("nav a")) {
    const own = document.getElementById(link.hash.slice(1));
    link.ariaCurrent = own === shown || (own.dataset.step && own.dataset.step === shown.dataset.step) ? "page" : null;
  }
  prepare(shown);
  const indicators = shown.querySelector("[name=indicator]");
  if (indicators) indicators.value = shown.id;
  if (!event) return;
  (fromList && indicators ? indicators : shown).focus({ preventScroll: true });
  if (target && target !== shown) target.scrollIntoView();
  else scrollTo(0, 0);
}

addEventListener("hashchange", route);
route();

let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll(".printed:not([open])")];
  openedForPrint.forEach((details) => { details.open = true; });
});
addEventListener("afterprint", () => openedForPrint.forEach((details) => { details.open = false; }));
