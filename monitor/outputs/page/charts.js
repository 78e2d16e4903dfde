"use strict";

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { left: 58, right: 10, top: 20, bottom: 22 };
const SMALLEST_SHOWN = 1e-12;

// Children are appended as nodes or as text, never parsed as markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

const whole = (n) => n.toLocaleString("en-US");
const brief = (x) => String(Number(x.toPrecision(6)));
const pvalue = (p) => (p === null ? "–" : p >= 0.001 ? p.toFixed(3) : p.toExponential(0));

function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high && ticks.length < 20; k++) ticks.push(k * step);
  return ticks;
}

function nearest(sorted, value) {
  const after = sorted.findIndex((each) => each >= value);
  if (after < 0) return sorted.length - 1;
  return after > 0 && value - sorted[after - 1] < sorted[after] - value ? after - 1 : after;
}

// Charts run over the return index, which closes up nights and weekends, and are labelled with times.
function timeAxis(detail) {
  const { index, seconds } = detail;
  const span = seconds.at(-1) - seconds[0];
  const [from, to] = span > 864000 ? [0, 10] : span > 86400 ? [5, 16] : [11, span > 20 ? 19 : 23];
  const label = (at) => {
    const place = nearest(index, at);
    if (seconds[place] == null) return whole(Math.round(at));
    return new Date(seconds[place] * 1000).toISOString().slice(from, to).replace("T", " ");
  };
  return { low: index[0] ?? 0, high: Math.max(detail.returns, (index[0] ?? 0) + 1), label, episodes: detail.episodes };
}

function valueAxis(values, { band = [], log = false, pvalues = false }) {
  const known = [...values.filter((value) => value !== null), ...band];
  if (pvalues) {
    const decades = Math.max(3, Math.ceil(-Math.log10(Math.max(Math.min(1, ...known), SMALLEST_SHOWN))));
    const ticks = roundTicks(0, decades, 3).map((decade) => 10 ** -decade);
    const warp = (p) => Math.log10(Math.max(p, SMALLEST_SHOWN));
    return { warp, low: -decades, high: 0, ticks, text: (p) => (p === 1 ? "1" : p.toExponential(0)) };
  }
  let [low, high] = [band.length ? 0 : Math.min(...known), Math.max(...known)];
  if (log) {
    const ticks = roundTicks(Math.floor(Math.log10(low)), Math.log10(high), 5).filter(Number.isInteger);
    const shown = ticks.flatMap((k) => (high / low < 1000 ? [1, 3] : [1]).map((m) => m * 10 ** k));
    return { warp: Math.log, low: Math.log(low), high: Math.log(high), ticks: shown.filter((t) => t >= low && t <= high), text: brief };
  }
  const pad = (high - low) * 0.04 || Math.abs(high) * 0.01 || 1;
  [low, high] = [band.length ? 0 : low - pad, high + pad];
  return { warp: (x) => x, low, high, ticks: roundTicks(low, high, 4), text: brief };
}

function lineChart({ name, width, height, time, index, values, ...options }) {
  if (!values.some((value) => value !== null)) return html("p", { class: "note" }, "Nothing to show yet.");
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const axis = valueAxis(values, options);
  const x = (at) => left + ((Math.max(at, time.low) - time.low) / (time.high - time.low)) * (right - left);
  const y = (value) => bottom - ((axis.warp(value) - axis.low) / (axis.high - axis.low)) * (bottom - top);
  const chart = svg("svg", { width, height, role: "img", "aria-label": name });

  for (const tick of axis.ticks) {
    chart.append(
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, axis.text(tick)),
    );
  }
  const labels = Math.max(1, Math.floor((right - left) / 150));
  for (let k = 0; k <= labels; k++) {
    const at = time.low + (k / labels) * (time.high - time.low);
    const anchor = k === 0 ? "start" : k === labels ? "end" : "middle";
    chart.append(svg("text", { x: x(at), y: height - 6, "text-anchor": anchor }, time.label(at)));
  }
  for (const episode of time.episodes.filter((each) => (each.to ?? time.high) >= time.low)) {
    const place = { x: x(episode.from), width: Math.max(2, x(episode.to ?? time.high) - x(episode.from)) };
    const ribbon = episode.family === "direction" ? top - 8 : top - 4;
    chart.append(
      svg("g", { class: episode.family },
        svg("title", {}, episode.message),
        svg("rect", { class: "episode", ...place, y: top, height: bottom - top }),
        svg("rect", { class: "ribbon", ...place, y: ribbon, height: 3 })),
    );
  }
  if (options.band?.length) {
    const [low, high] = options.band.map(y);
    chart.append(svg("rect", { class: "band", x: left, width: right - left, y: high, height: low - high, "pointer-events": "none" }));
  }
  if (options.pvalues) chart.append(svg("line", { class: "level", x1: left, x2: right, y1: y(0.05), y2: y(0.05) }));
  const steps = values.map((value, i) => {
    if (value === null || index[i] < time.low) return "";
    const point = `${x(index[i]).toFixed(1)} ${y(value).toFixed(1)}`;
    return i === 0 || values[i - 1] === null || index[i - 1] < time.low ? `M${point}h0` : `L${point}`;
  });
  chart.append(svg("path", { class: "curve", d: steps.join("") }));

  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" });
  const readout = svg("text", { class: "readout", x: right, y: 9, "text-anchor": "end" });
  chart.append(cursor, readout);
  chart.addEventListener("pointermove", (event) => {
    const share = (event.clientX - chart.getBoundingClientRect().left - left) / (right - left);
    const i = nearest(index, time.low + share * (time.high - time.low));
    fill(cursor, { x1: x(index[i]), x2: x(index[i]), visibility: "visible" }, []);
    const value = values[i] === null ? "–" : options.pvalues ? pvalue(values[i]) : brief(values[i]);
    readout.textContent = `${time.label(index[i])} · return ${whole(index[i])} · ${value}`;
  });
  chart.addEventListener("pointerleave", () => {
    cursor.setAttribute("visibility", "hidden");
    readout.textContent = "";
  });
  return chart;
}

// Bars rise or fall from the count that IID returns would give.
function wordChart({ words, expected }, width) {
  const [left, top, bottom, height] = [MARGIN.left + 24, 8, 120, 196];
  const reach = Math.max(3 * Math.sqrt(expected), ...words.map(([, count]) => Math.abs(count - expected)));
  const y = (count) => (top + bottom) / 2 - ((count - expected) / reach) * ((bottom - top) / 2);
  const slot = (width - left - MARGIN.right) / words.length;
  const chart = svg("svg", { width, height, role: "img", "aria-label": "Word frequencies" });
  for (const tick of roundTicks(Math.max(0, expected - reach), expected + reach, 4)) {
    chart.append(
      svg("line", { class: "grid", x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, brief(tick)),
    );
  }
  words.forEach(([word, count], i) => {
    const [a, b] = [y(count), y(expected)];
    const middle = left + (i + 0.5) * slot;
    const size = { x: middle - 0.35 * slot, width: 0.7 * slot, y: Math.min(a, b), height: Math.max(1, Math.abs(a - b)) };
    chart.append(svg("rect", { class: "bar", ...size }, svg("title", {}, `${word}: ${count}`)));
    if (i % Math.ceil(15 / slot) === 0) {
      chart.append(svg("text", { transform: `translate(${middle + 3} ${bottom + 10}) rotate(-40)`, "text-anchor": "end" }, word));
    }
  });
  chart.append(svg("line", { class: "level", x1: MARGIN.left, x2: width - MARGIN.right, y1: y(expected), y2: y(expected) }));
  return chart;
}
