"use strict";
document.documentElement.classList.add("js");

for (const views of document.querySelectorAll(".views")) {
  const select = views.querySelector("select");
  const show = () => views.querySelectorAll(".view").forEach((view, at) => {
    view.hidden = at !== select.selectedIndex;
  });
  if (select) {
    select.addEventListener("change", show);
    show();
  }
}

let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll(".printed:not([open])")];
  openedForPrint.forEach((details) => { details.open = true; });
});
addEventListener("afterprint", () => openedForPrint.forEach((details) => { details.open = false; }));

// The reverse of `pack` in finder.py.
async function unpack(payload) {
  const text = atob(payload);
  const packed = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let from = bytes.indexOf(10) + 1;
  const data = JSON.parse(new TextDecoder().decode(bytes.subarray(0, from)));
  data.columns = {};
  for (const [name, width] of Object.entries(data.widths)) {
    const column = new Uint8Array(data.rows * width);
    for (let plane = 0; plane < width; plane++) {
      for (let row = 0; row < data.rows; row++) column[row * width + plane] = bytes[from++];
    }
    data.columns[name] = new { 1: Uint8Array, 4: Float32Array, 8: Float64Array }[width](column.buffer);
  }
  let area = 0;
  data.columns.area = Uint32Array.from(data.columns.step, (step) => (area += step));
  return data;
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

class Finder {
  constructor(root, data) {
    Object.assign(this, data, { root, page: 0, bands: root.dataset.bands.split("|") });
    this.headers = [...root.querySelectorAll("th")];
    this.order = Uint32Array.from({ length: this.rows }, (_, row) => row);
    this.series.forEach((name, at) => this.control("series")?.add(new Option(name, at)));
    root.querySelector(".controls").addEventListener("input", () => this.filter());
    this.control("previous").addEventListener("click", () => this.show(this.page - 1));
    this.control("next").addEventListener("click", () => this.show(this.page + 1));
    for (const header of this.headers) {
      header.classList.toggle("n", header.dataset.key in this.formats);
      header.firstChild.addEventListener("click", () => this.sort(header));
    }
    this.filter();
  }

  control(name) {
    return this.root.querySelector(`[name="${name}"]`);
  }

  value(key, row) {
    return this.columns[key][row] / 10 ** this.formats[key].decimals[this.columns.series[row]];
  }

  text(key, row) {
    const { area, series, band, sampled } = this.columns;
    if (key in this.texts) return this.texts[key][area[row]];
    if (key === "series") return this.series[series[row]];
    if (key === "band") return this.bands[band[row]];
    const value = this.value(key, row);
    if (Number.isNaN(value)) return key === "direct" && !sampled[row] ? "no sample" : "";
    const decimals = this.formats[key].decimals[series[row]];
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return (value + 0).toLocaleString("en-GB", digits).replace("-", "−") + (this.formats[key].percent ? "%" : "");
  }

  // A number for each row that puts the rows in the column's order.
  sortKeys(key) {
    if (key in this.formats) return Float64Array.from({ length: this.rows }, (_, row) => this.value(key, row));
    if (!(key in this.texts)) return this.columns[key];
    const labels = this.texts[key];
    const { compare } = new Intl.Collator("en", { numeric: true });
    const ranks = new Uint32Array(labels.length);
    [...labels.keys()].sort((a, b) => compare(labels[a], labels[b])).forEach((area, rank) => { ranks[area] = rank; });
    return this.columns.area.map((area) => ranks[area]);
  }

  sort(header) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    this.headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = Float64Array.from(this.sortKeys(header.dataset.key), (key) => (Number.isNaN(key) ? Infinity : sign * key));
    this.order.sort((a, b) => keys[a] - keys[b] || a - b);
    this.filter();
  }

  filter() {
    const { area, series, band, sampled } = this.columns;
    const words = folded(this.root.querySelector("input").value).split(/\s+/).filter(Boolean);
    if (words.length) {
      const texts = Object.values(this.texts);
      this.searchable ??= this.texts.area.map((_, at) => folded(texts.map((labels) => labels[at]).join(" ")));
    }
    const hits = words.map((word) => [
      this.searchable.map((text) => text.includes(word)),
      this.series.map((name) => folded(name).includes(word)),
    ]);
    const onlySeries = this.control("series")?.value;
    const onlyBand = this.control("band").value;
    this.found = this.order.filter((row) =>
      (!onlySeries || series[row] === +onlySeries)
      && (!onlyBand || (onlyBand === "unsampled" ? !sampled[row] : band[row] === +onlyBand))
      && hits.every(([areas, names]) => areas[area[row]] || names[series[row]]));
    this.show(0);
  }

  show(page) {
    const size = +this.control("rows").value;
    const rows = this.found.subarray(page * size, (page + 1) * size);
    const body = this.root.querySelector("tbody");
    body.replaceChildren();
    for (const row of rows) {
      const line = body.insertRow();
      for (const { dataset: { key } } of this.headers) {
        const cell = line.insertCell();
        cell.dataset.key = key;
        cell.textContent = this.text(key, row);
        cell.className = key in this.formats ? "n" : key === "band" ? `band${this.columns.band[row]}` : "";
      }
    }
    const [first, last, all] = [page * size + 1, page * size + rows.length, this.found.length].map((n) => n.toLocaleString("en-GB"));
    this.root.querySelector("[role=status]").textContent = rows.length ? `Rows ${first} to ${last} of ${all}` : "No cell matches.";
    this.control("previous").disabled = page === 0;
    this.control("next").disabled = (page + 1) * size >= this.found.length;
    this.page = page;
  }
}

for (const root of document.querySelectorAll(".finder")) {
  if (typeof DecompressionStream === "undefined") {
    root.querySelector("[role=status]").textContent = "This browser is too old for the table. The step's CSV file has the same figures.";
  } else {
    unpack(root.querySelector("script").textContent).then((data) => new Finder(root, data));
  }
}
