// One symbol: why it needs attention, then its charts, then its episodes.

const hasValues = (values) => values.some((value) => value !== null);

function chartSpecs({ level, index, seconds, prices, detectors, windows, row }) {
  const lowest = Math.min(...prices);
  const log = level === "Price" && lowest > 0 && Math.max(...prices) > 20 * lowest;
  const specs = [{ title: log ? `${level}, on a log scale` : level, height: 170, scale: log ? "log" : "linear", index, seconds, lines: { prices } }];
  for (const name of Object.keys(row.families)) {
    // A chart that has only ever been at zero, such as of gains without an alert, says nothing.
    const own = detectors.filter(({ family, lines }) => family === name && Object.values(lines).some((values) => values.some(Boolean)));
    specs.push(...own.map((chart) => ({ ...chart, height: 130, scale: "linear" })));
  }
  for (const { size, index, seconds, qs, tests } of windows) {
    const among = `${whole(size)} returns`;
    if (qs) {
      const [low, high] = qs.band.map((edge) => index.map(() => Number(edge.toPrecision(3))));
      specs.push({
        title: `Inefficiency index of each ${among}`,
        note: `How far the patterns of returns are from chance.${low ? " IID returns stay in the band 95% of the time." : ""}`,
        height: 130, scale: "linear", index, seconds, lines: { index: qs.values, ...(low && { low, high }) },
      });
    }
    specs.push(...tests.map(({ label, looks_for, pvalues }) => ({
      title: capital(looks_for), note: `p-value in each ${among}`, hint: label,
      small: true, height: 104, scale: "pvalue", index, seconds, lines: { pvalues },
    })));
  }
  return specs.filter(({ lines: { low, high, ...lines } }) => Object.values(lines).some(hasValues));
}

class SymbolView {
  charts = [];
  lanes = html("div", { class: "lanes" });
  caption = html("span", { id: "range" });
  ticksView = new TicksView(byId("ticks"));
  chosen = null; // the id of the episode that the reader has asked for

  constructor({ onZoom, onBack }) {
    this.onZoom = onZoom;
    this.timeline = new Timeline("return", () => {
      onZoom();
      this.draw();
    });
    for (const link of document.querySelectorAll("a.back")) {
      link.onclick = (event) => {
        event.preventDefault();
        onBack();
      };
    }
  }

  get place() {
    return { zoomed: this.timeline.zoomed, chosen: this.chosen };
  }

  resume(name, { zoomed, chosen }) {
    Object.assign(this, { name, chosen });
    this.timeline.zoomed = zoomed;
  }

  // Without charts and episodes there may still be a row of the table. Without either there is only the `excuse`.
  show(name, detail, row, excuse) {
    if (name !== this.name) this.resume(name, { zoomed: null, chosen: null });
    Object.assign(this, { detail, row, excuse });
    if (detail) {
      const { index, detectors, windows, episodes } = detail;
      const edges = episodes.flatMap((each) => ["began", "start", "end"].map((edge) => [each[`${edge}_index`], secondsOf(each[edge])]));
      const moments = { index: edges.map(([at]) => at), seconds: edges.map(([, moment]) => moment) };
      const patterns = windows.flatMap(({ qs }) => qs?.patterns.windows ?? []).map((each) => ({ index: [each.index], seconds: [each.seconds] }));
      this.timeline.follow([detail, moments, ...detectors, ...windows, ...patterns], [index[0] ?? 0, row.returns], Clock.of(row.zone));
      this.timeline.episodes = episodes;
    }
    return this.draw();
  }

  examine = (episode) => {
    this.chosen = episode.episode;
    this.timeline.frame(episode);
    this.onZoom();
    this.draw();
    reveal(byId("examined"));
  };

  // The one that the reader chose, and the open ones. With no choice, the most prominent of the past too, if this is a
  // report or none is open.
  get leading() {
    const episodes = this.detail?.episodes ?? [];
    const chosen = episodes.filter(({ episode }) => episode === this.chosen);
    const alerts = episodes.filter((each) => familyOf(each.family).notifies && !chosen.includes(each)).sort(byProminence);
    return [...chosen, ...alerts.filter((each, i) => isOpen(each) || (i === 0 && !chosen.length && (report || !alerts.some(isOpen))))];
  }

  draw() {
    const { name, detail, row, excuse, timeline } = this;
    const [first, ...others] = this.leading;
    const card = (episode) => episodeCard(episode, row, this.examine);
    byId("detail").hidden = name === undefined;
    update(byId("facts"), html("h2", { tabindex: -1 }, name), row && this.facts(), !detail && [row && explanations(row), note(excuse)]);
    update(byId("reason"), first && card(first), first?.began_index < timeline.whole?.[0] && note("The charts below no longer reach back to its start."));
    update(byId("others"), others.map(card), detail && this.asides());
    update(byId("tests"), detail?.windows.map(testsTable));
    update(byId("words"), row?.state !== "unmoved" && detail?.windows.map((each) => patternsPanel(each, timeline)));
    update(byId("episodes"), detail && episodeHistory(detail, this.examine));
    byId("examined").classList.toggle("with-ticks", Boolean(first && familyOf(first.family).notifies));
    this.drawCharts();
    return this.ticksView.show(row, first);
  }

  facts() {
    const { row, detail } = this;
    const trust = !isOutdated && (row.distrust.length ? `not trusted (${row.distrust.map(spaced).join(", ")})` : "trusted");
    const facts = [trust, counted(row.returns, "return"), row.time && `last tick ${Clock.of(row.zone).named(secondsOf(row.time))}`];
    const learning = Object.keys(row.families).filter((name) => row.families[name].condition === "warming up");
    const { note: meaning, tone } = states[row.state];
    const windows = tone === "urgent" && row.state !== "failing" ? [] : detail?.windows ?? [];
    return [
      html("p", { class: "facts" }, badges(row), html("span", { class: "note" }, facts.filter(Boolean).join(" · "))),
      meaning && html("p", { class: `note ${tone}` }, meaning),
      row.state === "ok" && learning.length > 0 && note(`It is still learning its baseline, so ${listed(learning)} cannot fire yet.`),
      windows.map(({ sentence, tests }) => !tests.length && note(sentence)),
      windows.flatMap(({ tests }) => tests).map(({ looks_for, statistic, pvalue }) =>
        statistic === "-" && note(`The test for ${looks_for} has no result (${pvalue}).`)),
    ];
  }

  asides() {
    const { episodes, windows, row } = this.detail;
    const zoomTo = (last, size) => {
      this.timeline.zoom(last - size, last);
      reveal(byId("charts"), this.charts[0].area);
    };
    return [
      episodes.filter((episode) => isOpen(episode) && !familyOf(episode.family).notifies).map(({ family, began, began_index, message }) =>
        note(html("b", {}, `For information, ${family} since ${placeOf(began, began_index, Clock.of(row.zone))}: `), message)),
      windows.map(({ least, size }) => least &&
        note(least.sentence, " ", html("button", { class: "link", click: () => zoomTo(least.last, size) }, "Show that period"))),
    ];
  }

  drawCharts() {
    const specs = this.detail ? chartSpecs(this.detail) : [];
    const layout = JSON.stringify([this.name, layoutOf(byId("charts")), specs.map((spec) => [spec.title, spec.index.length > 1])]);
    if (layout !== this.layout) this.layOut(specs);
    this.layout = layout;
    this.charts.forEach((chart, i) => chart.draw(specs[i]));
    if (!specs.length) return;
    update(this.lanes, lanes(Object.keys(this.row.families), this.timeline, this.examine));
    const { index } = this.detail;
    update(this.caption, this.timeline.caption, index.length < 0.9 * (index.at(-1) - index[0]) && html("span", { class: "wide" }, " Thinned to the highs and lows."));
  }

  layOut(specs) {
    for (const chart of this.charts) chart.plot.destroy();
    this.charts = specs.map((spec) => new Chart(spec, this.timeline));
    if (!specs.length) return byId("charts").replaceChildren();
    const [first, ...others] = this.charts.filter((chart) => !chart.spec.small).map((chart) => chart.node);
    const small = this.charts.filter((chart) => chart.spec.small).map((chart) => chart.node);
    byId("charts").replaceChildren(html("div", {},
      zoomBar(this.timeline, RETURN_BUTTONS, this.caption, html("span", { class: "wide hint" }, " Drag across a chart to zoom.")),
      first, this.lanes, others,
      small.length > 0 && [html("h3", { class: "part" }, "What each test looks for, and its p-value"),
        note("The dashed line is 0.05, which noise crosses often. Alerts need far stronger evidence."), html("div", { class: "grid" }, small)]));
  }
}
