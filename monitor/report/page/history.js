// Incidents, and the episodes of the last day and week.

const FIRST_ENTRIES = 6;

function episodeLine(episode, clock) {
  const { symbol, family, finding, began, began_index } = episode;
  return html("li", { class: familyOf(family).tone, "data-key": episode.episode },
    html("time", {}, placeOf(began, began_index, clock)), " ", linkTo(symbol, episode.episode), " ",
    html("b", { title: familyOf(family).title }, `${spaced(finding ?? "")} (${family})`), " ",
    html("span", {}, [lengthOf(episode), figuresOf(episode)].filter(Boolean).join("; ")), markOf(episode));
}

function incidentCard({ confirmed, text, example, count, episodes }, clock) {
  const [{ episode, family }] = episodes;
  return html("article", { class: `incident ${confirmed ? familyOf(family).tone : "info"}`, "data-key": episode },
    html("p", {}, html("b", {}, text)),
    html("p", { class: "why" }, example),
    html("details", { "data-key": episode }, html("summary", {}, `Its ${whole(count)} symbols`),
      html("ul", { class: "entries" }, episodes.map((each) => episodeLine(each, clock))),
      count > episodes.length && note(`And ${whole(count - episodes.length)} more.`)));
}

// The first few nodes, with the others folded away.
function folded(nodes, first, key, noun) {
  const rest = nodes.slice(first);
  return [nodes.slice(0, first), rest.length > 0 && html("details", { "data-key": key }, html("summary", {}, counted(rest.length, noun)), rest)];
}

function drawHistory({ history, incidents, leading, zone, total }) {
  const clock = Clock.of(zone);
  // A report's incidents are all in the past, and are told once, above its table.
  const isTold = ({ episodes }) => report && incidents.some((each) => each.episodes[0].episode === episodes?.[0].episode);
  update(byId("incidents"), folded(incidents.map((each) => incidentCard(each, clock)), leading, "incidents", "lesser incident"));
  update(byId("history"), (total > 1 || !report) && history.map(({ title, confirmed, unconfirmed, entries }) => {
    const nodes = entries.filter((each) => !isTold(each)).map((each) => (each.episodes ? incidentCard(each, clock) : episodeLine(each, clock)));
    const shown = entries.reduce((sum, { count = 1 }) => sum + count, 0);
    return html("div", { class: "entries", "data-key": title },
      html("h3", { class: "part" }, `${title}: ${confirmed ? counted(confirmed, "confirmed episode") : "nothing was confirmed"}`),
      note(nodes.length > 0 && `Each is dated from its beginning, in ${clock.zone}. `, unconfirmed > 0 && `Not confirmed, and not listed: ${whole(unconfirmed)}. `,
        shown < confirmed && `The newest ${whole(shown)} are listed.`),
      folded(nodes, FIRST_ENTRIES, title, "earlier one"));
  }));
}
