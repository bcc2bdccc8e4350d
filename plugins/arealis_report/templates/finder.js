// The table in which a reader finds and sorts cells.

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

class Finder {
  constructor(root, cells, { texts }) {
    Object.assign(this, cells, { root, cells, texts, page: 0, bands: root.dataset.bands.split("|") });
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

  text(key, row) {
    const { area, series, band, sampled } = this.columns;
    if (key in this.texts) return this.texts[key][area[row]];
    if (key === "series") return this.series[series[row]];
    if (key === "band") return this.bands[band[row]];
    return this.cells.text(key, row) || (key === "direct" && !sampled[row] ? "no sample" : "");
  }

  // A number for each row that puts the rows in the column's order.
  sortKeys(key) {
    if (key in this.formats) return Float64Array.from({ length: this.rows }, (_, row) => this.cells.value(key, row));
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
      Object.assign(line.dataset, { area: this.texts.area[this.columns.area[row]], series: this.columns.series[row] });
      for (const { dataset: { key } } of this.headers) {
        const cell = line.insertCell();
        cell.dataset.key = key;
        cell.textContent = this.text(key, row);
        cell.className = key in this.formats ? "n" : key === "band" ? `band${this.columns.band[row]}` : "";
      }
    }
    linkAreas(body);
    const [first, last, all] = [page * size + 1, page * size + rows.length, this.found.length].map((n) => n.toLocaleString("en-GB"));
    this.root.querySelector("[role=status]").textContent = rows.length ? `Rows ${first} to ${last} of ${all}` : "No cell matches.";
    this.control("previous").disabled = page === 0;
    this.control("next").disabled = (page + 1) * size >= this.found.length;
    this.page = page;
  }
}
