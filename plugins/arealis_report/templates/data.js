"use strict";
// The figures and outlines that the page carries, unpacked when they are first needed.

// The reverse of `pack` in packing.py.
async function unpack(holder) {
  const text = atob(holder.textContent);
  const packed = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let from = bytes.indexOf(10) + 1;
  const data = JSON.parse(new TextDecoder().decode(bytes.subarray(0, from)));
  data.columns = {};
  for (const [name, [rows, width]] of Object.entries(data.sizes)) {
    const codes = new Float64Array(rows);
    for (let plane = 0, unit = 1; plane < width; plane++, unit *= 256) {
      for (let row = 0; row < rows; row++) codes[row] += unit * bytes[from++];
    }
    data.columns[name] = codes.map((code) => (code === 0 ? NaN : code % 2 ? (code - 1) / 2 : -code / 2));
  }
  return data;
}

function summed(steps) {
  let total = 0;
  return steps.map((step) => (total += step));
}

// Calls `make` once for each element, and keeps its answer.
function once(make) {
  const known = new Map();
  return (key) => (known.has(key) ? known : known.set(key, make(key))).get(key);
}

// The cells of one section.
class Cells {
  constructor(data) {
    Object.assign(this, data);
    const { columns } = this;
    columns.area = summed(columns.step);
    for (const name of this.near) columns[name] = columns[name].map((gap, row) => gap + (columns.estimate[row] || 0));
  }

  value(key, row) {
    if (!(key in this.formats)) return NaN;
    return this.columns[key][row] / 10 ** this.formats[key].decimals[this.columns.series[row]];
  }

  // A value in the format of the column `key`, by default that column's own.
  text(key, row, value = this.value(key, row)) {
    if (Number.isNaN(value)) return "";
    const decimals = Math.max(0, this.formats[key].decimals[this.columns.series[row]]);
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    if (key === "change") digits.signDisplay = "exceptZero";
    return (value + 0).toLocaleString("en-GB", digits).replace("-", "−") + (this.formats[key].percent ? "%" : "");
  }

  // The rows of one area, in one series or, if that is negative, in all.
  rowsOf(area, series) {
    const first = this.columns.area.indexOf(area);
    const rows = [];
    for (let row = first; row >= 0 && row < this.rows; row = this.columns.area.indexOf(area, row + 1)) {
      if (series < 0 || this.columns.series[row] === series) rows.push(row);
    }
    return rows;
  }
}

const cellsOf = once(async (panel) => new Cells(await unpack(panel.querySelector(".finder script"))));

const theAtlas = once(async () => {
  const atlas = await unpack(document.getElementById("atlas"));
  const { area, name } = atlas.texts;
  atlas.title = (place) => (name?.[place] ? `${name[place]} (${area[place]})` : area[place]);
  return atlas;
});
