// Charts over a Timeline, drawn by uPlot. Episodes of the families that alert are shaded; the others have only a lane.

const AXIS_PIXELS = 70; // at least; --axis in the style sheet
const EDGE_PIXELS = 10; // --edge
const SMALLEST_SHOWN = 1e-12;
const FONT = "11px system-ui, sans-serif";
const RULER = document.createElement("canvas").getContext("2d");

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Charts are made anew only when this changes, since that would end a hover or a drag.
const layoutOf = (node) => [node.clientWidth, colour("paper")];

// How a chart's values are placed, labelled and read out.
const SCALES = {
  linear: {
    scale: { range: (_, low, high) => (low === null ? [0, 1] : uPlot.rangeNum(low, high, 0.08, true)) },
    text: brief,
  },
  log: {
    scale: { distr: 3, range: (_, low, high) => (low === null ? [1, 10] : [low / 1.03, high * 1.03]) },
    axis: {
      splits(_, __, low, high) {
        const leading = high / low > 300 ? [1] : high / low > 8 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8];
        const decades = Array.from({ length: Math.ceil(Math.log10(high / low)) + 1 }, (_, k) => 10 ** (Math.floor(Math.log10(low)) + k));
        const splits = decades.flatMap((decade) => leading.map((m) => m * decade)).filter((at) => at >= low && at <= high);
        return splits.length > 1 ? splits : [low * 1.03, high / 1.03].map((at) => Number(at.toPrecision(4)));
      },
      filter: (_, splits) => splits,
    },
    text: brief,
  },
  pvalue: {
    place: (p) => Math.log10(Math.max(p, SMALLEST_SHOWN)),
    scale: { range: (_, low) => [Math.min(-3, Math.floor(low ?? 0)), 0] },
    axis: { incrs: [1, 2, 3, 4, 6], space: 20, values: (_, powers) => powers.map((power) => (power ? `1e${power}` : "1")) },
    level: Math.log10(0.05),
    text: pvalue,
  },
};

// A chart is described by its title, note, height, scale, `index` and `lines`, of which "low" and "high" bound a band.
// One that belongs to a `family` shades only that family's episodes, and `marks` names places on it.
class Chart {
  pointed = null; // the place that the keyboard has chosen

  constructor(spec, timeline) {
    this.timeline = timeline;
    this.spec = spec;
    timeline.axis = AXIS_PIXELS;
    this.readout = html("span", { class: "readout" });
    this.marks = html("div", { class: `marks ${spec.tone}` });
    this.area = html("div", {
      role: "img", "aria-label": spec.title, "aria-description": "The arrow keys read its values.", tabindex: 0,
      pointermove: () => { this.pointed = null; },
      keydown: (event) => this.step(event),
      focus: () => this.readout.setAttribute("aria-live", "polite"),
      blur: () => {
        this.readout.removeAttribute("aria-live");
        this.point(null);
      },
    });
    this.node = html("figure", { class: spec.small ? "small" : "" },
      html("figcaption", { title: spec.hint ?? null }, html("h3", {}, spec.title), note(spec.note)), this.readout, this.area);
  }

  // Once the node is in the document, and so has a width.
  draw(spec = this.spec) {
    this.spec = spec;
    const { place } = SCALES[spec.scale];
    const columns = Object.values(spec.lines).map((values) => (place ? values.map((each) => each === null ? null : place(each)) : values));
    if (this.plot) this.plot.setData([spec.index, ...columns]);
    else this.plot = new uPlot(this.options(), [spec.index, ...columns], this.area);
    if (spec.marks) this.drawMarks();
  }

  // Marks at one place share a label. Each label has a line of its own, so that none covers another.
  drawMarks() {
    const [low, high] = this.timeline.range;
    const marks = Object.entries(this.spec.marks).filter(([, at]) => at >= low && at <= high);
    update(this.marks, [...new Set(marks.map(([, at]) => at))].map((place, line) => {
      const share = (place - low) / (high - low);
      const names = marks.filter(([, at]) => at === place).map(([name]) => name).join(", ");
      return html("i", { class: share > 0.6 ? "late" : "", style: `left: ${100 * share}%` }, html("b", { style: `top: ${1.3 * line}em` }, names));
    }));
    if (!this.marks.isConnected) this.plot.over.append(this.marks);
  }

  // The arrow keys move through the points in view, Page Up and Page Down by a tenth of them, and Home and End to the ends.
  step(event) {
    const { index } = this.spec;
    const [low, high] = this.timeline.range;
    const [first, last] = [placeIn(index, low), index.findLastIndex((at) => at <= high)];
    const leap = Math.ceil((last - first) / 10);
    const by = { ArrowLeft: -1, ArrowRight: 1, PageUp: -leap, PageDown: leap, Home: -Infinity, End: Infinity }[event.key];
    if (by === undefined || last < first || event.altKey || event.metaKey) return;
    event.preventDefault();
    const from = this.pointed === null ? (by < 0 ? last + 1 : first - 1) : placeIn(index, this.pointed);
    this.point(index[Math.max(first, Math.min(from + by, last))]);
  }

  point(at) {
    this.pointed = at;
    this.plot.setCursor({ left: at === null ? -10 : this.plot.valToPos(at, "x"), top: 10 }, true, true);
  }

  options() {
    const { spec, timeline } = this;
    const { scale, axis } = SCALES[spec.scale];
    const names = Object.keys(spec.lines);
    const edges = ["high", "low"].map((name) => names.indexOf(name) + 1);
    const common = { stroke: colour("faint"), font: FONT, grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false }, gap: 4 };
    const width = Math.max(this.area.clientWidth, 2 * AXIS_PIXELS);
    const pointing = (type) => type === "mousemove" || type === "mouseleave";
    let labels;
    return {
      width,
      height: spec.height,
      padding: [6, EDGE_PIXELS, 0, 0],
      legend: { show: false },
      scales: { x: { time: false, range: () => timeline.range }, y: scale },
      axes: [
        {
          ...common,
          size: 22,
          splits: () => [...(labels = timeline.labels(width - timeline.axis - EDGE_PIXELS)).keys()].reverse(),
          values: (_, splits) => splits.map((at) => labels.get(at)),
        },
        { ...common, size: (_, values) => this.fitAxis(values), space: 26, values: (_, splits) => splits.map(brief), ...axis },
      ],
      series: [{}, ...names.map((name, i) => ({
        stroke: edges.includes(i + 1) ? "transparent" : colour(name === "peer" ? "peer" : "line"), width: 1.25, points: { show: spec.index.length === 1 },
      }))],
      bands: edges.includes(0) ? [] : [{ series: edges, fill: colour("band") }],
      cursor: {
        y: false,
        points: { size: 6, fill: (plot, i) => plot.series[i].stroke() },
        drag: { setScale: false, dist: 4 },
        bind: { dblclick: () => () => timeline.zoom(...timeline.whole) },
        sync: { key: timeline.noun, filters: { pub: pointing } },
        dataIdx: (_, __, nearest) => (this.pointed === null ? nearest : placeIn(this.spec.index, this.pointed)),
      },
      hooks: { drawClear: [() => this.shade()], setCursor: [(plot) => this.read(plot)], setSelect: [(plot) => this.zoom(plot)] },
    };
  }

  // Charts that lie one above another share the width of their longest label, so that they line up.
  fitAxis(values) {
    if (this.spec.small) return AXIS_PIXELS;
    RULER.font = FONT;
    this.timeline.axis = Math.max(this.timeline.axis, ...(values ?? []).map((text) => Math.ceil(RULER.measureText(text).width) + 6));
    this.node.parentNode?.style.setProperty("--axis", `${this.timeline.axis}px`);
    return this.timeline.axis;
  }

  shade() {
    const { ctx, bbox } = this.plot;
    ctx.save();
    for (const episode of this.timeline.episodes) {
      const { notifies, tone } = familyOf(episode.family);
      const extent = (this.spec.family ? episode.family === this.spec.family : notifies) && this.timeline.extent(episode);
      if (!extent) continue;
      ctx.fillStyle = colour(tone);
      ctx.globalAlpha = episode.condition === "suspended" || isUnconfirmed(episode) ? 0.08 : 0.2;
      ctx.fillRect(bbox.left + extent[0] * bbox.width, bbox.top, Math.max((extent[1] - extent[0]) * bbox.width, uPlot.pxRatio), bbox.height);
    }
    ctx.globalAlpha = 1;
    const { level } = SCALES[this.spec.scale];
    if (level) {
      ctx.fillStyle = colour("faint");
      const y = Math.round(this.plot.valToPos(level, "y", true));
      for (let x = 0; x < bbox.width; x += 8 * uPlot.pxRatio) ctx.fillRect(bbox.left + x, y, 4 * uPlot.pxRatio, uPlot.pxRatio);
    }
    ctx.restore();
  }

  read({ cursor: { idx } }) {
    const { index, seconds, lines: { low, high, ...lines }, scale, band = "band" } = this.spec;
    const i = this.pointed === null ? idx : placeIn(index, this.pointed);
    if (index[i] === undefined) return this.readout.replaceChildren();
    const text = (values) => (values[i] === null ? "–" : SCALES[scale].text(values[i]));
    const edges = low && low[i] !== null ? ` (${band} ${text(low)} to ${text(high)})` : "";
    update(this.readout, html("b", {}, Object.values(lines).map(text).join(", ")), `${edges} · ${this.timeline.describe(index[i], seconds[i])}`);
  }

  zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    plot.setSelect({ width: 0, height: 0 }, false);
    this.timeline.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }
}

// A row for each family, with a mark for each of its episodes.
function lanes(names, timeline, onZoom) {
  return names.map((name) => {
    const marks = timeline.episodes.filter((episode) => episode.family === name).map((episode) => {
      const extent = timeline.extent(episode);
      return extent && html("i", {
        class: `${episode.condition}${isUnconfirmed(episode) ? " unconfirmed" : ""}`,
        style: `left: ${100 * extent[0]}%; width: ${100 * (extent[1] - extent[0])}%`,
        title: [episode.message, episode.end_message ?? `It is ${episode.condition}.`].join("\n"),
        click: () => onZoom(episode),
      });
    });
    return html("div", { class: `lane ${familyOf(name).tone}` }, html("span", { title: familyOf(name).title }, name), html("div", {}, marks));
  });
}

const RETURN_BUTTONS = ["Earlier", "Zoom in", "Zoom out", "Later", "Show all"];
const TICK_BUTTONS = ["Previous ticks", "Fewer ticks", "More ticks", "Next ticks", "Every tick"];

function zoomBar(timeline, labels, ...caption) {
  const moves = [["←", -0.5, -0.5], ["+", 0.25, -0.25], ["−", -0.5, 0.5], ["→", 0.5, 0.5], ["All"]];
  return html("div", { class: "zoom" }, note(caption), moves.map(([text, ...by], i) => html("button", {
    "aria-label": labels[i], title: labels[i], click: () => (by.length ? timeline.move(...by) : timeline.zoom(...timeline.whole)),
  }, text)));
}
