// Episodes: a card for each, and the chart of one's own ticks.

const TICKS_FRESH_MS = 10000;
const TICKS_AROUND = 600;

const placeOf = ({ index, time }, clock) => (time ? clock.read(secondsOf(time)) : `return ${whole(index)}`);

const isUnconfirmed = (episode) => familyOf(episode.family).confirms && !episode.confirmed;

// The confirmed lead; then the open, in the order of their families; then the newest.
function byProminence(a, b) {
  const rank = ({ end, family }) => (end ? families.size : [...families.keys()].indexOf(family));
  return !a.confirmed - !b.confirmed || rank(a) - rank(b) || b.start.index - a.start.index;
}

function episodeCard(episode, row, onZoom) {
  const { id, family, condition, start, confirmed, end } = episode;
  const { tone, title } = familyOf(family);
  const place = (moment) => placeOf(moment, Clock.of(row.zone));
  const span = end ? `${place(start)} to ${place(end)}` : `since ${place(start)}`;
  return html("article", { class: `episode ${tone} ${condition}`, "data-key": id },
    html("p", {}, badge(family, condition, Boolean(confirmed)), html("b", {}, title), " ",
      html("span", { class: "note" }, span, confirmed?.index > start.index && `, confirmed at ${place(confirmed)}`), " ",
      html("button", { class: "link", click: () => onZoom(episode) }, "Zoom to it")),
    html("p", {}, start.message),
    end && html("p", {}, html("b", {}, `Resolved${end.reason ? ` (${spaced(end.reason)})` : ""}: `), end.message),
    condition === "suspended" && html("p", {}, html("b", {}, "Suspended: "), `it is open, but not judged while the symbol is ${states[row.state].label}.`),
    condition === "ending" && html("p", {}, "The configuration has changed, and this resolves at the next return."));
}

function episodeHistory({ episodes, row }, onZoom) {
  const part = (alerts) => {
    const names = Object.keys(row.families).filter((name) => familyOf(name).alerts === alerts);
    const own = episodes.filter((episode) => familyOf(episode.family).alerts === alerts).sort(byProminence);
    const sum = (field) => names.reduce((total, name) => total + (row.families[name][field] ?? 0), 0);
    const [total, confirms] = [Math.max(own.length, sum("episodes")), names.some((name) => familyOf(name).confirms)];
    const order = [total > 1 && (confirms ? "The confirmed come first, and then the newest." : "Newest first."),
      own.length < total && ` Only ${whole(own.length)} are kept.`];
    return names.length > 0 && {
      heading: `${listed(names)}: ${counted(total, "episode")}${confirms && total ? `, ${whole(sum("confirmed"))} confirmed` : ""}`,
      body: [order.some(Boolean) && note(order), own.map((episode) => episodeCard(episode, row, onZoom))],
    };
  };
  const [alerts, information] = [part(true), part(false)];
  return [
    alerts && [html("h3", { class: "part" }, `Alerts of ${alerts.heading}`), alerts.body],
    information && html("details", { "data-key": "information", open: !alerts && "" },
      html("summary", {}, `For information, ${information.heading}`), information.body),
  ];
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
    const key = episode && familyOf(episode.family).confirms ? episode.id : null;
    if (key !== this.key) {
      Object.assign(this, { key, ticks: null, expires: 0 });
      this.timeline.zoomed = null;
      this.draw();
    }
    if (key === null || Date.now() < this.expires) return this.draw();
    this.expires = report ? Infinity : Date.now() + TICKS_FRESH_MS;
    const ticks = await source.ticks(row.symbol, key).catch(() => this.ticks ?? { excuse: "Its ticks could not be fetched; trying again." });
    if (key !== this.key) return;
    const isFirst = !this.ticks?.index;
    this.ticks = ticks;
    if (ticks.index) {
      this.timeline.follow([ticks], [1, ticks.count], Clock.of(row.zone));
      const { start, alert, confirmed } = ticks.marks;
      const [low, high] = [(start ?? alert) - TICKS_AROUND, (confirmed ?? alert) + TICKS_AROUND];
      if (isFirst && ticks.count > 4 * (high - low)) this.timeline.setRange(low, high); // or the marks would crowd together
    }
    this.tone = familyOf(episode.family).tone;
    this.draw();
  }

  draw() {
    const { ticks, timeline, tone } = this;
    const layout = ticks?.index && [this.key, layoutOf(this.area), Object.keys(ticks.lines)].join();
    const spec = layout && {
      ...ticks, title: `${ticks.level} of this episode`, height: 190, scale: "linear", band: "bid and ask", tone,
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
    const { count, index, marks, csv, file, offered = count } = this.ticks;
    this.ticks.href ??= csv ? URL.createObjectURL(new Blob([csv], { type: "text/csv" })) : address(`episodes/${this.key}.csv`);
    const which = offered < count ? `these ${whole(offered)} of the ${whole(count)} ticks` : `the ${counted(count, "tick")}`;
    return [
      html("a", { href: this.ticks.href, download: file ?? "" }, `Download ${which} as CSV`),
      index.length < count && " Every tick near a mark is drawn, and elsewhere the highs and lows.",
      !marks.start && " Its start lies before the ticks that are kept.",
    ];
  }
}
