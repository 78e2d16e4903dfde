// The table of symbols. Its rows come sorted, by the daemon or as the report was made.

const FIRST_ROWS = 8;
const PRINTED_ROWS = 100; // at least
const MOST_ROWS = 500;
const query = { search: "", sort: "", descending: false, limit: FIRST_ROWS };

const matches = (name, { search }) => plain(name).includes(plain(search));
const isPlainClick = (event) => !event.ctrlKey && !event.metaKey && !event.shiftKey;

function linkTo(name, episode) {
  const click = (event) => {
    event.stopPropagation();
    if (!isPlainClick(event)) return;
    event.preventDefault();
    choose(name, episode);
  };
  return html("a", { href: `#${encodeURIComponent(name)}`, click }, name);
}

function episodeCount({ episodes = 0, confirmed = 0 }, notifies) {
  return notifies && episodes ? [confirmed ? html("b", {}, whole(confirmed)) : "0", ` of ${whole(episodes)}`] : whole(episodes);
}

// The `key` is a field of a row or the name of a family. Without one, rows are in order of urgency.
function columns(zone) {
  const figure = (key, heading, text) => ({ key, heading, style: "number spare-2", cell: (row) => (row[key] === null ? "–" : text(row[key])) });
  return [
    { key: "symbol", heading: "Symbol", style: "name", cell: (row) => linkTo(row.symbol) },
    { key: "", heading: "Now", hint: "Most urgent first", style: "now", cell: badges },
    ...[...families.values()].map(({ name, title, notifies }) => ({
      key: name, heading: capital(name), hint: `${notifies ? "Confirmed episodes, of all" : "Episodes"} so far. ${title}.`, style: notifies ? "number spare-3" : "number spare-1 info",
      cell: (row) => (row.families[name] ? episodeCount(row.families[name], notifies) : "–"),
    })),
    figure("inefficiency", "Inefficiency", (index) => index.toFixed(4)),
    figure("pvalue", "Smallest p", pvalue),
    figure("returns", "Returns", whole),
    {
      key: "time", heading: `Last tick (${zone})`, style: "number spare-0",
      cell: (row) => (row.time ? Clock.of(row.zone)[row.zone === zone ? "read" : "named"](secondsOf(row.time)) : "–"),
    },
  ];
}

function explanations(row) {
  return Object.entries(row.families).filter(([, { message }]) => message).map(([name, { message, reason }]) =>
    html("p", { class: `why ${familyOf(name).tone}` }, html("b", {}, `${capital(name)}${reason ? `, confirmed earlier (${reason})` : ""}: `), message));
}

// Leaves out the columns that can best be spared, until the table fits.
function fitTable() {
  const table = byId("table");
  table.className = "";
  for (let level = 0; level < 4 && table.offsetWidth > byId("symbols").clientWidth; level++) table.classList.add(`without-${level}`);
  byId("figures").hidden = table.classList.contains("without-2");
}

function drawTable({ symbols: rows, total, matching, zone }, chosen) {
  const shown = columns(zone);
  const symbols = document.documentElement.classList.contains("printing") ? rows : rows.slice(0, query.limit);
  const headings = shown.map(({ key, heading, hint, style }) => {
    const sort = () => {
      // Most people want the largest figure first, but the first name and the smallest p-value.
      query.descending = query.sort === key ? !query.descending : !["symbol", "pvalue"].includes(key);
      query.sort = key;
      refresh();
    };
    const order = key && query.sort === key && { "aria-sort": query.descending ? "descending" : "ascending" };
    return html("th", { scope: "col", class: style, ...order }, html("button", { class: "link", title: hint ?? "Sort", click: sort }, heading));
  });
  const bodies = symbols.map((row) => {
    const click = () => String(getSelection()) || choose(row.symbol);
    const why = explanations(row);
    return html("tbody", { "data-key": row.symbol, "aria-current": row.symbol === chosen, click },
      html("tr", {}, shown.map(({ style, cell }) => html("td", { class: style }, cell(row)))),
      why.length > 0 && html("tr", {}, html("td", { colspan: shown.length }, why)));
  });
  update(byId("table"), html("thead", {}, html("tr", {}, headings)), bodies);
  byId("symbols").hidden = total === 0 || (total === 1 && symbols[0]?.symbol === chosen);
  fitTable();
  for (const link of document.querySelectorAll("a.back")) link.hidden = byId("symbols").hidden;
  byId("search").hidden = total <= FIRST_ROWS && !query.search;
  byId("more").hidden = symbols.length >= Math.min(matching, MOST_ROWS);
  update(byId("listed"), matching === 0 ? "No symbol matches."
    : matching > symbols.length ? `The first ${symbols.length} of ${whole(matching)}.${byId("more").hidden ? " Sort or search to see others." : ""}` : "");
}
