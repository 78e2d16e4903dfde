// The table of symbols. The daemon sorts and searches its own; a report's is all at hand.

const FIRST_ROWS = 8;
const PRINTED_ROWS = 100; // at least
const MOST_ROWS = 500;
const query = { search: "", sort: "", descending: false, limit: FIRST_ROWS };

const matches = (name, { search }) => name.toLowerCase().includes(search.toLowerCase());
const linkTo = (name, attributes) => html("a", { href: `#${encodeURIComponent(name)}`, ...attributes }, name);
const isPlainClick = (event) => !event.ctrlKey && !event.metaKey && !event.shiftKey;

function episodeCount({ episodes = 0, confirmed = 0 }, confirms) {
  return confirms && episodes ? [confirmed ? html("b", {}, whole(confirmed)) : "0", ` of ${whole(episodes)}`] : whole(episodes);
}

// The `key` is a field of a row or the name of a family. Without one, rows are in order of urgency.
function columns(zone) {
  const figure = (key, heading, text) => ({ key, heading, style: "number wide", cell: (row) => (row[key] === null ? "–" : text(row[key])) });
  return [
    { key: "symbol", heading: "Symbol", style: "name", cell: (row) => linkTo(row.symbol) },
    { key: "", heading: "Now", hint: "Most urgent first", style: "now", cell: badges },
    ...[...families.values()].map(({ name, title, alerts, confirms }) => ({
      key: name, heading: capital(name), hint: `${confirms ? "Confirmed episodes, of all" : "Episodes"} so far. ${title}.`, style: alerts ? "number" : "number wide info",
      cell: (row) => (row.families[name] ? episodeCount(row.families[name], confirms) : "–"),
    })),
    figure("inefficiency", "Inefficiency", (index) => index.toFixed(4)),
    figure("pvalue", "Smallest p", pvalue),
    figure("returns", "Returns", whole),
    {
      key: "time", heading: `Last tick (${zone})`, style: "number wide widest",
      cell: (row) => (row.time ? Clock.of(row.zone)[row.zone === zone ? "read" : "named"](secondsOf(row.time)) : "–"),
    },
  ];
}

function selectRows(table, query) {
  const { sort, descending } = query;
  const rows = table.symbols.filter((row) => matches(row.symbol, query));
  const key = (row) => {
    const own = row.families[sort];
    if (families.has(sort)) return own ? (own.confirmed ?? 0) - 1 / (1 + (own.episodes ?? 0)) : null;
    return sort === "time" ? secondsOf(row.time) : sort === "symbol" ? row.symbol.toLowerCase() : row[sort];
  };
  if (sort) {
    rows.sort((a, b) => {
      const [x, y] = [key(a), key(b)];
      return x === null || y === null ? (x === null) - (y === null) : ((x > y) - (x < y)) * (descending ? -1 : 1);
    });
  }
  return { ...table, matching: rows.length, symbols: rows.slice(0, MOST_ROWS) };
}

function explanations(row) {
  return Object.entries(row.families).filter(([, { message }]) => message).map(([name, { message, condition }]) => {
    const past = ["firing", "suspended"].includes(condition) ? "" : ", confirmed and now over";
    return html("p", { class: `why ${familyOf(name).tone}` }, html("b", {}, `${capital(name)}${past}: `), message);
  });
}

function drawIncidents(incidents, leading, onChoose) {
  const cards = incidents.map(({ id, family, confirmed, text, example, count, episodes }) => {
    const links = episodes.map(([name, episode]) => linkTo(name, {
      click(event) {
        if (!isPlainClick(event)) return;
        event.preventDefault();
        onChoose(name, episode);
      },
    }));
    return html("article", { class: `incident ${confirmed ? familyOf(family).tone : "info"}`, "data-key": id },
      html("p", {}, html("b", {}, text)),
      html("p", { class: "why" }, example),
      html("details", { "data-key": id }, html("summary", {}, `Its ${whole(count)} symbols`),
        html("p", { class: "names" }, links, count > links.length && `and ${whole(count - links.length)} more`)));
  });
  const rest = cards.splice(leading);
  update(byId("incidents"), cards,
    rest.length > 0 && html("details", { "data-key": "incidents" }, html("summary", {}, counted(rest.length, "lesser incident")), rest));
}

function drawTable({ symbols: rows, total, matching, zone, incidents, leading }, chosen, { onChoose, onQuery }) {
  drawIncidents(incidents, leading, onChoose);
  const shown = columns(zone);
  const symbols = document.documentElement.classList.contains("printing") ? rows : rows.slice(0, query.limit);
  const headings = shown.map(({ key, heading, hint, style }) => {
    const sort = () => {
      // Most people want the largest figure first, but the first name and the smallest p-value.
      query.descending = query.sort === key ? !query.descending : !["symbol", "pvalue"].includes(key);
      query.sort = key;
      onQuery();
    };
    const order = key && query.sort === key && { "aria-sort": query.descending ? "descending" : "ascending" };
    return html("th", { scope: "col", class: style, ...order }, html("button", { class: "link", title: hint ?? "Sort", click: sort }, heading));
  });
  const bodies = symbols.map((row) => {
    const choose = (event) => {
      if (!isPlainClick(event) || (!event.target.closest("a") && String(getSelection()))) return;
      event.preventDefault();
      onChoose(row.symbol);
    };
    const why = explanations(row);
    return html("tbody", { "data-key": row.symbol, "aria-current": row.symbol === chosen, click: choose },
      html("tr", {}, shown.map(({ style, cell }) => html("td", { class: style }, cell(row)))),
      why.length > 0 && html("tr", {}, html("td", { colspan: shown.length }, why)));
  });
  update(byId("table"), html("thead", {}, html("tr", {}, headings)), bodies);
  byId("symbols").hidden = total === 0 || (total === 1 && symbols[0]?.symbol === chosen);
  for (const link of document.querySelectorAll("a.back")) link.hidden = byId("symbols").hidden;
  byId("search").hidden = total <= FIRST_ROWS && !query.search;
  byId("more").hidden = symbols.length >= Math.min(matching, MOST_ROWS);
  update(byId("listed"), matching === 0 ? "No symbol matches."
    : matching > symbols.length ? `The first ${symbols.length} of ${whole(matching)}.${byId("more").hidden ? " Sort or search to see others." : ""}` : "");
}
