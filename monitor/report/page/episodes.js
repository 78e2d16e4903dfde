// Episodes: a card for each, and the chart of one's own ticks.

const TICKS_FRESH_MS = 10000;
const TICKS_AROUND = 600;

// The unit of `seen` and `usual`. The other findings are in basis points.
const IN_SECONDS = ["delayed", "silent", "behind", "stalled"];

const placeOf = (time, index, clock) => (time ? clock.read(secondsOf(time)) : `return ${whole(index ?? 0)}`);
const isOpen = (episode) => episode.end_index === undefined;
const isUnconfirmed = (episode) => familyOf(episode.family).notifies && !episode.confirmed;

// The confirmed lead; then the open, in the order of their families; then the newest.
function byProminence(a, b) {
  const rank = (episode) => (isOpen(episode) ? [...families.keys()].indexOf(episode.family) : families.size);
  return b.confirmed - a.confirmed || rank(a) - rank(b) || b.start_index - a.start_index;
}

function lengthOf(episode) {
  if (isOpen(episode)) return report ? "open at the end" : "still open";
  return `lasted ${episode.seconds === undefined ? counted(episode.end_index - episode.began_index, "return") : duration(episode.seconds)}`;
}

function figuresOf({ finding, seen, usual, peer }) {
  const figure = (x) => (IN_SECONDS.includes(finding) ? duration(x) : `${Number(x.toPrecision(3))} ${finding === "thin" ? "ticks a second" : "bp"}`);
  return [seen !== undefined && `seen ${figure(seen)}`, usual !== undefined && `usual ${figure(usual)}`, peer && `against ${peer}`].filter(Boolean).join(", ");
}

const markOf = ({ mark, note }) => mark && html("span", { class: "mark" }, html("b", {}, `Marked ${mark}${note ? ": " : ""}`), note);

function episodeCard(episode, row, onZoom) {
  const { family, finding, condition, confirmed, message, reason } = episode;
  const { tone, title } = familyOf(family);
  const place = (name, time = episode[name]) => placeOf(time, episode[`${name}_index`], Clock.of(row.zone));
  const facts = [
    isOpen(episode) ? `since ${place("began")}` : `${place("began")} to ${place("end")}, ${lengthOf(episode)}`,
    place("start") !== place("began") && `alert at ${place("start")}`,
    episode.confirmed_index > episode.start_index && `confirmed at ${place("confirmed", episode.confirmed_time)}`,
    figuresOf(episode),
  ];
  return html("article", { class: `episode ${tone} ${condition}`, "data-key": episode.episode },
    html("p", {}, badge(family, condition, confirmed, finding), html("b", {}, title), " ",
      html("button", { class: "link", click: () => onZoom(episode) }, "Zoom to it")),
    note(capital(facts.filter(Boolean).join("; ")), " · ", html("code", { title: "Its name, for effmon mark" }, episode.episode)),
    html("p", {}, message),
    !isOpen(episode) && html("p", {}, html("b", {}, `Resolved${reason ? ` (${spaced(reason)})` : ""}: `), episode.end_message),
    markOf(episode),
    condition === "suspended" && html("p", {}, html("b", {}, "Suspended: "), `it is open, but not judged while the symbol is ${states[row.state].label}.`),
    condition === "ending" && html("p", {}, "The configuration has changed, and this resolves at the next return."));
}

function episodeHistory({ episodes, row }, onZoom) {
  const part = (notifies) => {
    const names = Object.keys(row.families).filter((name) => familyOf(name).notifies === notifies);
    const own = episodes.filter((episode) => names.includes(episode.family)).sort(byProminence);
    const sum = (field) => names.reduce((total, name) => total + (row.families[name][field] ?? 0), 0);
    const total = Math.max(own.length, sum("episodes"));
    const clear = names.filter((name) => ["ok", "still"].includes(row.state) && !row.families[name].episodes).map((name) => familyOf(name).all_clear);
    return names.length > 0 && html("details", { "data-key": notifies ? "alerts" : "information", open: notifies && "" },
      html("summary", {}, `${notifies ? "Alerts of" : "For information,"} ${listed(names)}: ${counted(total, "episode")}`,
        notifies && total > 0 && `, ${whole(sum("confirmed"))} confirmed`, own.length < total && `, ${whole(own.length)} shown`),
      clear.map((words) => words && note(`${words}.`)), own.map((episode) => episodeCard(episode, row, onZoom)));
  };
  return [part(true), part(false)];
}

class TicksView {
  timeline = new Timeline("tick", () => this.draw());
  area = html("div");
  caption = html("span");
  footer = html("p", { class: "note" });

  constructor(node) {
    node.append(this.area, this.footer);
  }

  // The daemon's ticks go on after an alert, so they are asked for again now and then.
  async show(row, episode) {
    const key = episode && familyOf(episode.family).notifies ? episode.episode : null;
    if (key !== this.key) {
      Object.assign(this, { key, ticks: null, expires: 0 });
      this.timeline.zoomed = null;
      this.draw();
    }
    if (key === null || Date.now() < this.expires) return this.draw();
    this.expires = report ? Infinity : Date.now() + TICKS_FRESH_MS;
    const ticks = await source.ticks(key).catch(() => this.ticks ?? { excuse: "Its ticks could not be fetched; trying again." });
    if (key !== this.key) return;
    const isFirst = !this.ticks?.index;
    this.ticks = ticks;
    if (ticks.index) {
      this.timeline.follow([ticks], [1, ticks.count], Clock.of(row.zone));
      const { start, alert, confirmed } = ticks.marks;
      const [low, high] = [(start ?? alert) - TICKS_AROUND, (confirmed ?? alert) + TICKS_AROUND];
      if (isFirst && ticks.count > 4 * (high - low)) this.timeline.setRange(low, high); // or the marks would crowd together
    }
    Object.assign(this, { tone: familyOf(episode.family).tone, names: [row.symbol, episode.peer] });
    this.draw();
  }

  draw() {
    const { ticks, timeline, tone, names } = this;
    const layout = ticks?.index && [this.key, layoutOf(this.area), Object.keys(ticks.lines)].join();
    const spec = layout && {
      ...ticks, title: `${ticks.level} of this episode`, height: 190, scale: "linear", band: "bid and ask", tone,
      note: ticks.lines.peer && ["price", "peer"].map((line, i) => html("span", { class: `key ${line}` }, names[i])),
    };
    if (layout !== this.layout) {
      this.chart?.plot.destroy();
      this.chart = spec && new Chart(spec, timeline);
      this.area.replaceChildren(...(spec ? [this.chart.node, zoomBar(timeline, TICK_BUTTONS, this.caption)] : []));
    }
    this.layout = layout;
    if (spec) this.chart.draw(spec);
    update(this.caption, spec && timeline.caption);
    update(this.footer, spec ? this.download() : ticks?.excuse);
  }

  download() {
    const { count, holes, index, marks, csv, file, offered = count } = this.ticks;
    this.ticks.href ??= csv ? URL.createObjectURL(new Blob([csv], { type: "text/csv" })) : address(`episodes/${this.key}.csv`);
    const which = offered < count ? `these ${whole(offered)} of the ${whole(count)} ticks` : `the ${counted(count, "tick")}`;
    return [
      html("a", { href: this.ticks.href, download: file ?? "" }, `Download ${which} as CSV`),
      index.length < count && " Every tick near a mark is drawn, and elsewhere the highs and lows.",
      holes > 0 && ` Ticks were not kept in ${counted(holes, "place")}, which the file marks.`,
      !marks.start && " Its start lies before the ticks that are kept.",
    ];
  }
}
