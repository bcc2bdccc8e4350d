// Maps and plots that name the area under the pointer or the keyboard, and explain it on a click.

const MOST_ZOOM = 256;
const REACH = 24; // how near the pointer must be to a dot, in the plot's own units

function drawn(tag, attributes) {
  const mark = document.createElementNS(document.querySelector("svg").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) mark.setAttribute(name, value);
  return mark;
}

// Each outlined area, in the atlas's order: its place, rings, path and bounding box.
const theOutlines = once(async () => {
  const { columns } = await theAtlas();
  const [x, y, owners] = [columns.x, columns.y, columns.owners].map(summed);
  const areas = new Map();
  let from = 0;
  columns.sizes.forEach((size, ring) => {
    const place = owners[ring];
    if (!areas.has(place)) areas.set(place, { place, rings: [], path: "", box: [Infinity, Infinity, 0, 0] });
    const area = areas.get(place);
    const points = [];
    for (let at = from; at < from + size; at++) {
      points.push(x[at], y[at]);
      area.box = [Math.min(area.box[0], x[at]), Math.min(area.box[1], y[at]), Math.max(area.box[2], x[at]), Math.max(area.box[3], y[at])];
    }
    area.rings.push(points);
    area.path += `M${points.join(" ")}z`;
    from += size;
  });
  return [...areas.values()].sort((one, other) => one.place - other.place);
});

function holds({ box, rings }, x, y) {
  if (x < box[0] || y < box[1] || x > box[2] || y > box[3]) return false;
  let inside = false;
  for (const ring of rings) {
    for (let at = 0, last = ring.length - 2; at < ring.length; last = at, at += 2) {
      const crosses = ring[at + 1] > y !== ring[last + 1] > y;
      if (crosses && x < ring[at] + ((ring[last] - ring[at]) * (y - ring[at + 1])) / (ring[last + 1] - ring[at + 1])) inside = !inside;
    }
  }
  return inside;
}

// What maps and plots share. `marks` are in the order that the arrow keys follow, each with an area's `place`.
class Picture {
  constructor(svg, marks) {
    Object.assign(this, { svg, marks, current: -1, ring: svg.appendChild(drawn("path", { class: "current" })) });
    this.readout = Object.assign(element("p", ""), { className: "readout" });
    this.readout.setAttribute("aria-live", "polite");
    svg.after(this.readout);
    svg.tabIndex = 0;
    svg.addEventListener("pointermove", (event) => this.choose(this.markAt(this.pointOf(event))));
    svg.addEventListener("click", (event) => {
      this.choose(this.markAt(this.pointOf(event)));
      if (!this.dragged) this.open();
    });
    svg.addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.press(event.key)) event.preventDefault();
    });
  }

  pointOf({ clientX, clientY }) {
    return new DOMPoint(clientX, clientY).matrixTransform(this.svg.getScreenCTM().inverse());
  }

  press(key) {
    const last = this.marks.length - 1;
    const target = { ArrowRight: this.current + 1, ArrowDown: this.current + 1, ArrowLeft: this.current - 1, ArrowUp: this.current - 1, Home: 0, End: last }[key];
    if (target !== undefined) this.choose(Math.min(Math.max(target, 0), last), true);
    else if (key === "Enter" || key === " ") this.open();
    else return false;
    return true;
  }

  open() {
    if (this.current >= 0) explain(this.svg, this.marks[this.current].place);
  }

  async choose(current) {
    if (current === this.current) return;
    this.current = current;
    const mark = this.marks[current];
    this.ring.setAttribute("d", mark?.path ?? "");
    let words = mark ? (await theAtlas()).title(mark.place) : "";
    const [panel, ...others] = panelsFor(this.svg);
    if (mark && panel && !others.length) {
      const cells = await cellsOf(panel);
      const rows = cells.rowsOf(mark.place, seriesFor(this.svg));
      const names = { estimate: "", share: "share ", cv: "CV ", change: "change " };
      const figures = rows.length === 1 ? Object.keys(names).filter((key) => cells.text(key, rows[0])) : [];
      if (figures.length) words += `: ${figures.map((key) => names[key] + cells.text(key, rows[0])).join(", ")}`;
    }
    if (current === this.current) this.readout.textContent = words;
  }
}

class Chart extends Picture {
  constructor(svg) {
    const marks = [...svg.querySelectorAll("[data-areas]")].flatMap((dots) => {
      const places = dots.dataset.areas.split(" ");
      return [...dots.getAttribute("d").matchAll(/M(\d+) (\d+)/g)].map(([, x, y], at) =>
        ({ place: +places[at], x: +x, y: +y, path: `M${x - 12} ${y}a12 12 0 1 0 24 0a12 12 0 1 0-24 0` }));
    });
    super(svg, marks.filter(({ place }) => place >= 0).sort((one, other) => one.x - other.x || other.y - one.y));
  }

  markAt({ x, y }) {
    let [nearest, least] = [-1, REACH];
    this.marks.forEach((mark, at) => {
      const distance = Math.hypot(mark.x - x, mark.y - y);
      if (distance < least) [nearest, least] = [at, distance];
    });
    return nearest;
  }
}

class Choropleth extends Picture {
  constructor(svg, outlines) {
    const { colours, classes } = svg.dataset;
    colours.split(" ").forEach((fill, kind) => {
      const d = outlines.filter((_, at) => +classes[at] === kind).map(({ path }) => path).join("");
      // Outlines of thousands of areas would hide their colours.
      svg.append(drawn("path", { fill, d, class: outlines.length > 2000 ? "fine" : "" }));
    });
    super(svg, outlines);
    this.size = [2, 3].map((side) => outlines.reduce((most, { box }) => Math.max(most, box[side]), 1));
    this.look(this.size[0] / 2, this.size[1] / 2, 1);
    const buttons = Object.assign(element("p", ""), { className: "zoom" });
    for (const [label, name, key] of [["+", "Zoom in", "+"], ["−", "Zoom out", "-"], ["Whole map", "Whole map", "0"]]) {
      const button = buttons.appendChild(Object.assign(element("button", label), { type: "button", ariaLabel: name }));
      button.addEventListener("click", () => this.press(key));
    }
    svg.before(buttons);
    svg.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    svg.addEventListener("pointerdown", (event) => {
      [this.grabbed, this.dragged] = [{ point: this.pointOf(event), x: event.clientX, y: event.clientY }, false];
    });
    svg.addEventListener("pointermove", (event) => this.drag(event));
  }

  look(x, y, zoom) {
    this.zoom = Math.min(Math.max(zoom, 1), MOST_ZOOM);
    const [width, height] = this.size.map((side) => side / this.zoom);
    this.x = Math.min(Math.max(x, width / 2), this.size[0] - width / 2);
    this.y = Math.min(Math.max(y, height / 2), this.size[1] - height / 2);
    this.svg.setAttribute("viewBox", [this.x - width / 2, this.y - height / 2, width, height].join(" "));
    this.svg.classList.toggle("zoomed", this.zoom > 1);
  }

  centreOn(mark, zoom) {
    const [x, y] = mark ? [(mark.box[0] + mark.box[2]) / 2, (mark.box[1] + mark.box[3]) / 2] : [this.x, this.y];
    this.look(x, y, zoom);
  }

  press(key) {
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[key];
    if (factor === undefined) return super.press(key);
    this.centreOn(document.activeElement === this.svg && this.marks[this.current], this.zoom * factor);
    return true;
  }

  choose(current, byKey) {
    if (byKey) this.centreOn(this.marks[current], this.zoom);
    return super.choose(current);
  }

  // The wheel scrolls the page until the map has been chosen or zoomed.
  wheel(event) {
    if (!event.ctrlKey && this.zoom === 1 && document.activeElement !== this.svg) return;
    event.preventDefault();
    const { x, y } = this.pointOf(event);
    const factor = Math.min(event.deltaY < 0 ? 1.4 : 1 / 1.4, MOST_ZOOM / this.zoom);
    this.look(x + (this.x - x) / factor, y + (this.y - y) / factor, this.zoom * factor);
  }

  drag(event) {
    if (!event.buttons || !this.grabbed || this.zoom === 1) return;
    this.dragged ||= Math.hypot(event.clientX - this.grabbed.x, event.clientY - this.grabbed.y) > 4;
    const { x, y } = this.pointOf(event);
    if (this.dragged) this.look(this.x + this.grabbed.point.x - x, this.y + this.grabbed.point.y - y, this.zoom);
  }

  markAt({ x, y }) {
    return this.marks.findIndex((area) => holds(area, x, y));
  }
}

const enliven = once(async (svg) => {
  if (svg.matches(".map")) return new Choropleth(svg, await theOutlines());
  return svg.querySelector("[data-areas]") && new Chart(svg);
});
