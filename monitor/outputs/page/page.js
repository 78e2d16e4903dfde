
const REFRESH_MS = 2000;
const MOST_ROWS = 500;
const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const view = { overview: null, detail: null, chosen: null, sort: null, descending: false };

const when = (time) => (time ? time.slice(0, 19).replace("T00:00:00", "").replace("T", " ") : "–");

function familyColumn(family) {
  const of = (row) => row.families[family];
  return {
    heading: `${family[0].toUpperCase()}${family.slice(1)} alerts`,
    key: (row) => (of(row) ? of(row).firing * 1e9 + of(row).episodes : null),
    text: (row) => (of(row) ? `${of(row).firing ? "firing · " : ""}${of(row).episodes}` : "–"),
    style: (row) => (of(row)?.firing ? `${family} firing` : ""),
    number: true,
  };
}

const COLUMNS = [
  { heading: "Symbol", key: (row) => row.symbol, text: (row) => html("button", {}, row.symbol) },
  { heading: "State", key: (row) => row.state, text: (row) => row.state.replace("_", " ") },
  { heading: "Returns", key: (row) => row.returns, text: (row) => whole(row.returns), number: true },
  { heading: "Last tick (UTC)", key: (row) => row.time, text: (row) => when(row.time) },
  { heading: "Inefficiency", key: (row) => row.inefficiency, text: (row) => row.inefficiency?.toFixed(4) ?? "–", number: true },
  { heading: "Smallest p", key: (row) => row.pvalue, text: (row) => pvalue(row.pvalue), number: true },
  familyColumn("direction"),
  familyColumn("dependence"),
];

function drawHeadings() {
  const cells = COLUMNS.map((column) => {
    const cell = html("th", { scope: "col", class: column.number ? "number" : "" }, html("button", {}, column.heading));
    cell.addEventListener("click", () => {
      view.descending = view.sort === column && !view.descending;
      view.sort = column;
      for (const other of cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
      drawOverview();
    });
    return cell;
  });
  byId("overview").tHead.append(html("tr", {}, ...cells));
}

function compareRows(a, b) {
  const [x, y] = [view.sort.key(a), view.sort.key(b)];
  if (x === null || y === null) return (x === null) - (y === null);
  return (typeof x === "string" ? x.localeCompare(y) : x - y) * (view.descending ? -1 : 1);
}

function drawOverview() {
  const { symbols, ticks, dropped, status } = view.overview;
  const losses = Object.entries(dropped).filter(([, count]) => count).map(([reason, count]) => `${whole(count)} ${reason}`);
  byId("totals").textContent = [
    !report && (status ? `Not ready: ${status}` : "Live"),
    `${whole(symbols.length)} symbol${symbols.length === 1 ? "" : "s"}`,
    `${whole(ticks)} ticks`,
    losses.length ? `dropped: ${losses.join(", ")}` : "none dropped",
  ].filter(Boolean).join(" · ");
  byId("search").hidden = symbols.length <= 10;

  const wanted = byId("search").value.toLowerCase();
  const rows = symbols.filter((row) => row.symbol.toLowerCase().includes(wanted));
  if (view.sort) rows.sort(compareRows);
  const body = byId("overview").tBodies[0];
  const focused = body.contains(document.activeElement) ? document.activeElement.textContent : null;
  body.replaceChildren(...rows.slice(0, MOST_ROWS).map((row) => {
    const cells = COLUMNS.map((column) =>
      html("td", { class: `${column.number ? "number" : ""} ${column.style?.(row) ?? ""}` }, column.text(row)));
    const line = html("tr", { "aria-current": row.symbol === view.chosen }, ...cells);
    line.addEventListener("click", () => { location.hash = encodeURIComponent(row.symbol); });
    return line;
  }));
  [...body.querySelectorAll("button")].find((button) => button.textContent === focused)?.focus({ preventScroll: true });
  byId("more").textContent = symbols.length === 0 ? "No ticks have arrived yet."
    : rows.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${whole(rows.length)} are shown; sort or search to see others.` : "";
}

function drawDetail() {
  const { detail } = view;
  const section = byId("detail");
  if (!detail) return section.replaceChildren();
  const width = section.clientWidth;
  const time = timeAxis(detail);
  const parts = [html("h2", {}, detail.symbol)];
  const add = (heading, note, ...body) => parts.push(html("h3", {}, heading), html("p", { class: "note" }, ...[note].flat()), ...body);

  const lowest = Math.min(...detail.prices);
  const log = detail.level === "Price" && lowest > 0 && Math.max(...detail.prices) > 20 * lowest;
  const legend = ["Alert episodes are shaded: ", html("b", { class: "direction" }, "direction"), " (it can be predicted) and ",
    html("b", { class: "dependence" }, "dependence"), " (returns are not IID)."];
  add(detail.level + (log ? ", on a log scale" : ""), legend,
    lineChart({ name: detail.level, width, height: 190, time, index: detail.index, values: detail.prices, log }));

  for (const { size, index, qs, pvalues } of detail.windows) {
    const suffix = `, window of ${whole(size)} returns`;
    if (qs) {
      add(`Inefficiency index${suffix}`, `From ${qs.test}.${qs.band.length ? " IID returns stay in the grey band 95% of the time." : ""}`,
        lineChart({ name: "Inefficiency index", width, height: 160, time, index, values: qs.values, band: qs.band }));
    }
    const across = Math.max(1, Math.floor((width + 14) / 334));
    const small = { width: Math.floor((width - 14 * (across - 1)) / across), height: 116, time, index, pvalues: true };
    add(`p-values${suffix}`, "The dashed line is 0.05, which noise crosses often. Alerts need far stronger evidence.",
      html("div", { class: "small" }, ...pvalues.map(({ test, values }) =>
        html("div", {}, html("h4", { title: test }, test), lineChart({ name: `p-values of ${test}`, values, ...small })))));
    if (qs?.words.length) {
      add(`Word frequencies in the latest ${whole(size)} returns`,
        `Oldest return first. IID returns give each word about ${qs.expected.toFixed(0)} times (dashed).`, wordChart(qs, width));
    }
  }

  const place = (index, moment) => `return ${whole(index)}${moment ? ` (${when(moment)})` : ""}`;
  add("Alert episodes", detail.episodes.length ? "Newest first." : "None.",
    html("ol", {}, ...detail.episodes.toReversed().map((episode) => html("li", { class: episode.family },
      html("b", {}, `${episode.family}: from ${place(episode.from, episode.from_time)}`,
        episode.to === null ? ", still open" : ` to ${place(episode.to, episode.to_time)}`),
      html("p", {}, episode.message)))));
  section.replaceChildren(...parts);
}

async function fetchJson(path) {
  const response = await fetch(path);
  return response.ok ? response.json() : null;
}

async function refresh() {
  try {
    view.overview = report ? report.overview : await fetchJson("page/overview");
    const names = view.overview.symbols.map((row) => row.symbol);
    const chosen = view.chosen = names.find((name) => `#${encodeURIComponent(name)}` === location.hash) ?? names[0];
    drawOverview();
    const detail = report ? report.details.find((each) => each.symbol === chosen)
      : chosen && await fetchJson(`page/symbol?${new URLSearchParams({ name: chosen })}`);
    if (chosen === view.chosen && JSON.stringify(detail) !== JSON.stringify(view.detail)) {
      view.detail = detail;
      drawDetail();
    }
  } catch (error) {
    if (report) throw error;
    byId("totals").textContent = "The daemon is not answering; what is shown may be out of date.";
  }
  if (report) return;
  clearTimeout(view.timer);
  view.timer = setTimeout(refresh, REFRESH_MS);
}

if (report) document.title = `effmon ${byId("title").textContent = report.title}`;
drawHeadings();
byId("search").addEventListener("input", drawOverview);
addEventListener("hashchange", refresh);
addEventListener("resize", drawDetail);
refresh();
