// Where the page's data come from: a report carries its own, and the daemon is asked.

const PATIENCE_MS = 8000;
const report = JSON.parse(byId("data").textContent);

// A proxy may serve the page under a path, with or without its last slash. fetch refuses a URL with a password in it.
const address = (path) => `${location.origin}${location.pathname.replace(/\/?$/, "/")}${path}`;

async function ask(part, parameters) {
  const response = await fetch(address(`page/${part}?${new URLSearchParams(parameters)}`), { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText, { cause: response.status });
  return response.json();
}

const reportSource = {
  table(query) {
    const all = report.table.symbols;
    const rows = (report.orders[query.sort]?.[Number(query.descending)].map((place) => all[place]) ?? all).filter((row) => matches(row.symbol, query));
    return { ...report.table, matching: rows.length, symbols: rows.slice(0, MOST_ROWS) };
  },
  symbol(name) {
    const rows = report.table.symbols;
    const row = rows.find((each) => each.symbol === name) ?? rows.find((each) => each.symbol.toLowerCase() === name.toLowerCase());
    return { row, detail: row && report.details.find((each) => each.row.symbol === row.symbol) };
  },
  async ticks(episode) {
    if (!report.ticks[episode]) return { excuse: "Its ticks are left out, to keep this file small. For those, replay with --symbol, --start and --end." };
    const packed = new Blob([Uint8Array.from(atob(report.ticks[episode]), (letter) => letter.charCodeAt(0))]);
    return new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).json();
  },
};

const daemonSource = {
  // More rows than are on show, since printing cannot wait for them.
  table: ({ search, sort, descending, limit }) =>
    ask("overview", { search, sort, limit: Math.max(limit, PRINTED_ROWS), ...(descending && { descending }) }),
  async symbol(name) {
    const detail = await ask("symbol", { name });
    return { detail, row: detail?.row };
  },
  ticks: (episode) => ask("ticks", { episode }),
};

const source = report ? reportSource : daemonSource;
