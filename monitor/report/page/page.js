// Keeps the page up to date, and the reader in their place.

const REFRESH_MS = 2000;
const HIDDEN_REFRESH_MS = 15000; // only for the tab's title
const CLICK_MS = 100; // a tap's click comes a little after the finger is lifted
const PLACE = `effmon ${location.pathname}`;

// Until the reader picks a symbol, or zooms or scrolls into one, the page follows the most urgent.
const page = { picked: linkedNames(), view: null, warning: "", answered: null, turn: 0, timer: null, released: null };
const symbolView = new SymbolView({ onZoom: () => { page.picked = [symbolView.name]; }, onBack: () => choose(null) });

// The symbols that the address may mean, since some programs write a space as "+".
function linkedNames() {
  const text = location.hash.slice(1);
  try {
    return text ? [...new Set([text, text.replaceAll("+", " ")])].map(decodeURIComponent) : [];
  } catch {
    return [text];
  }
}

// The symbol to show when none is picked.
function unasked(table) {
  const shown = page.view?.name;
  const isBeingRead = byId("detail").getBoundingClientRect().top < 0 || byId("detail").contains(getSelection().anchorNode);
  return shown !== undefined && matches(shown, query) && (query.sort || query.search || isBeingRead) ? shown : table.symbols[0]?.symbol;
}

async function load() {
  const table = await source.table(query);
  const names = page.picked.length ? page.picked : [unasked(table)].filter((name) => name !== undefined);
  for (const name of names) {
    const found = await source.symbol(name);
    if (found.row) return { table, name: found.row.symbol, ...found };
  }
  return { table, name: names[0] };
}

async function refresh() {
  const turn = ++page.turn;
  clearTimeout(page.timer);
  const loaded = await load().catch((error) => ({ error }));
  await page.released; // or the thing that is being clicked could move
  if (turn !== page.turn) return;
  if (!report) page.timer = setTimeout(refresh, document.hidden ? HIDDEN_REFRESH_MS : REFRESH_MS);
  adopt(loaded);
  const ticksDrawn = draw();
  page.afterDrawing?.(ticksDrawn);
  page.afterDrawing = null;
}

const isStarting = (warning) => warning.startsWith("Starting");

// Whether an answer lacks what is on show, for a reason that will pass.
function isLacking({ table, name, row }) {
  return table.total ? isStarting(table.warning) && !row && name === page.view?.name : table.warning !== "";
}

// The last view stays while the daemon is silent or starting.
function adopt({ error, ...view }) {
  const { table } = view;
  isOutdated = Boolean((error || isLacking(view)) && page.view?.table.total);
  if (!error && !isOutdated) Object.assign(page, { view, answered: Date.now() / 1000 });
  else if (page.view && page.picked.length && !page.picked.some((name) => plain(name) === plain(page.view.name ?? ""))) {
    // Another symbol's data must not stand in for the one that was asked for.
    page.view = { table: page.view.table, name: page.picked.at(-1) };
  }
  const asOf = page.answered && Clock.of(page.view.table.zone).named(page.answered);
  if (error?.cause === 401) page.warning = `Signed out${asOf ? ` since ${asOf}` : ""}: the password was refused. Reload to sign in.`;
  else if (error) page.warning = `No answer${asOf ? ` since ${asOf}` : ""}: effmon is not answering, so what is shown may be out of date.`;
  else page.warning = table.warning && `${table.warning}.${isOutdated ? ` What is shown is from ${asOf}.` : ""}`;
}

function draw() {
  const { view, warning } = page;
  update(byId("warning"), warning);
  document.documentElement.style.setProperty("--warning", `${byId("warning").offsetHeight}px`);
  document.body.classList.toggle("outdated", isOutdated);
  const troubled = view?.table.troubled;
  document.title = [warning && `⚠ ${warning.split(": ")[0]} ·`, troubled && `(${whole(troubled)})`, "effmon", report?.title].filter(Boolean).join(" ");
  if (!view) return;
  const { table, name, detail, row } = view;
  learnWords(table);
  drawHeader(table);
  drawHistory(table);
  drawTable(table, name);
  drawFooter(table, detail);
  const missing = isStarting(warning) ? "It will be shown when effmon has started."
    : isOutdated ? "It will be shown when effmon answers."
    : `There is no such symbol ${report ? "in this report" : "here. It may have been forgotten, or be with another worker"}.`;
  return symbolView.show(name, detail, row, row
    ? "Its charts and episodes are left out, to keep this file small. For those, replay with --symbol and its name." : missing);
}

const lossesOf = ({ dropped }) => Object.entries(dropped).filter(([, count]) => count).map(([reason, count]) => `${whole(count)} ${spaced(reason)}`).join(", ");

function drawHeader(table) {
  const { total, ticks, headline } = table;
  update(byId("totals"), [
    !report && !page.warning && "Live",
    counted(total, "symbol"),
    counted(ticks, "tick"),
    lossesOf(table) ? `dropped: ${lossesOf(table)}` : "none dropped",
    report && report.details.length < total && `charts for the ${whole(report.details.length)} most urgent`,
  ].filter(Boolean).join(" · "));
  // A warning comes first here too, unless the headline begins with it.
  const gist = page.warning.split(": ")[0];
  const lead = gist && !headline.text.startsWith(gist) && `${gist}. `;
  update(byId("headline"), lead, isOutdated && "When last seen: ", (total > 0 || !lead) && headline.text);
  byId("headline").className = page.warning ? "urgent" : headline.tone;
}

function drawFooter(table, detail) {
  const facts = [...(detail?.settings ?? []), ["Dropped ticks", lossesOf(table) || "none"], ["Version", `effmon ${table.version}`]];
  update(byId("made"),
    html("h3", { class: "part" }, report ? "How this was made" : "Settings"),
    html("dl", {}, facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)))),
    report?.notes.map((text) => note(`${text}.`)));
}

// With no names, it goes back to the overview, as that was left.
function pick(names, episode) {
  page.picked = names;
  symbolView.chosen = null;
  page.afterDrawing = () => {
    const wanted = symbolView.detail?.episodes.find((each) => each.episode === episode);
    if (wanted) symbolView.examine(wanted);
    else if (!names.length) returnToList();
    else if (!byId("symbols").hidden) reveal(byId("detail"), byId("detail").querySelector("h2"));
  };
  refresh();
}

function returnToList() {
  const { top = 0, link } = page.left ?? {};
  scrollTo(0, top);
  (link?.isConnected && link.matches("a") ? link : byId("headline")).focus({ preventScroll: true });
}

// In a notebook's frame the report has no address of its own.
function setAddress(name, method) {
  if (location.protocol !== "about:") history[method](null, "", `#${encodeURIComponent(name ?? "")}`);
}

function choose(name, episode) {
  if (name !== null) page.left = { top: scrollY, link: document.activeElement };
  // From one symbol to another by way of the list, so that Back leads to the list.
  if (name !== null && linkedNames().length) setAddress(null, "pushState");
  setAddress(name, "pushState");
  pick(name === null ? [] : [name], episode);
}

function search(text) {
  query.search = text.trim();
  if (page.picked.length && !matches(symbolView.name ?? "", query)) {
    page.picked = [];
    setAddress(null, "replaceState");
  }
  refresh();
}

// A reload, or a return from another site, finds the page as it was left. A sandboxed frame has no storage.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

function keepPlace() {
  const open = [...document.querySelectorAll("details[open]")].map((node) => node.dataset.key);
  const place = { hash: location.hash, query, picked: page.picked, name: symbolView.name, within: symbolView.place, open, top: scrollY };
  withStorage((storage) => storage.setItem(PLACE, JSON.stringify(place)));
}

function start() {
  const isReturn = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
  const place = isReturn && withStorage((storage) => JSON.parse(storage.getItem(PLACE)));
  if (!place || place.hash !== location.hash) return page.picked.length ? pick(page.picked) : refresh();
  Object.assign(query, place.query);
  byId("search").value = query.search;
  page.picked = place.picked.length || !place.top || place.name === undefined ? place.picked : [place.name];
  symbolView.resume(place.name, place.within);
  page.afterDrawing = async (ticksDrawn) => {
    for (const node of document.querySelectorAll("details")) node.open = place.open.includes(node.dataset.key);
    await ticksDrawn;
    scrollTo(0, place.top);
  };
  refresh();
}

function holdRefresh({ button }) {
  if (button !== 0) return;
  page.released = new Promise((resolve) => {
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => setTimeout(resolve, CLICK_MS), { once: true });
    setTimeout(resolve, PATIENCE_MS);
  });
}

// Charts are drawn to the paper's width and in its colours, and the table has all its rows.
function setPrinting(isPrinting) {
  document.documentElement.classList.toggle("printing", isPrinting);
  draw();
}

if (report) {
  byId("title").textContent = report.title;
  learnWords(report.table);
}
byId("search").addEventListener("input", (event) => search(event.target.value));
byId("more").addEventListener("click", () => {
  query.limit = Math.min(query.limit * 6, MOST_ROWS);
  refresh();
});
history.scrollRestoration = "manual";
addEventListener("hashchange", () => pick(linkedNames()));
addEventListener("pagehide", keepPlace);
addEventListener("pointerdown", holdRefresh);
addEventListener("resize", draw);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
start();
