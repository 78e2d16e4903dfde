// Figures, times and badges, as the rest of the page words them.

const whole = (n) => n.toLocaleString("en-US");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const brief = (x) => String(Number(x.toPrecision(12)));
const pvalue = (p) => (p === 0 ? "under 1e-38" : p >= 0.001 ? p.toFixed(3) : p.toExponential(0).replace(/-(\d)$/, "-0$1"));
const spaced = (word) => word.replaceAll("_", " ");
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const listed = (words) => [words.slice(0, -1).join(", "), words.at(-1)].filter(Boolean).join(" and ");
// The daemon folds names in the same way, so that a search for "nestle" finds Nestlé.
const plain = (text) => text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "");

function duration(seconds) {
  const [size, unit, small, smallUnit] = [[86400, "d", 3600, "h"], [3600, "h", 60, "min"], [60, "min", 1, "s"]].find(([least]) => seconds >= least) ?? [];
  if (!size) return `${Number(seconds.toPrecision(3))} s`;
  const rest = Math.floor((seconds % size) / small);
  return `${whole(Math.floor(seconds / size))} ${unit}${rest ? ` ${rest} ${smallUnit}` : ""}`;
}

// Moments are seconds since 1970. One that is "on the wall" reads in UTC as the true one does in the zone.
const secondsOf = (time) => (time ? Date.parse(time) / 1000 : null);
const isoTime = (seconds) => new Date(Math.round(seconds * 1000)).toISOString();

class Clock {
  static known = new Map();

  static of(zone) {
    if (!Clock.known.has(zone)) Clock.known.set(zone, new Clock(zone));
    return Clock.known.get(zone);
  }

  constructor(zone) {
    const format = (timeZone) => new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
    try {
      [this.zone, this.format] = [zone, format(zone)];
    } catch { // the browser does not know the zone
      [this.zone, this.format] = ["UTC", format("UTC")];
    }
  }

  offset(seconds) {
    const [, sign, hours = 0, minutes = 0, rest = 0] = /GMT(?:(.)(\d+):(\d+)(?::(\d+))?)?/.exec(this.format.format(seconds * 1000));
    return (sign === "+" ? 1 : -1) * (3600 * hours + 60 * minutes + Number(rest));
  }

  onWall = (seconds) => seconds + this.offset(seconds);
  offWall = (wall) => wall - this.offset(wall - this.offset(wall));

  // With no midnight, and with milliseconds only if they are asked for and there are any.
  read(seconds, fine = false) {
    return isoTime(this.onWall(seconds)).slice(0, fine && seconds % 1 ? 23 : 19).replace(/T00:00:00$/, "").replace("T", " ");
  }

  named = (seconds) => `${this.read(seconds)} ${this.zone}`;
}

// What the table says of families and states, by name. Each family that alerts has a colour; the others are grey.
const families = new Map();
const TONES = 4;
let states = {};
let isOutdated = false; // while the daemon does not answer

function learnWords(table) {
  states = table.states;
  families.clear();
  table.families.forEach((family, i) => families.set(family.name, { ...family, tone: family.notifies ? `tone-${i % TONES}` : "info" }));
}

const familyOf = (name) => families.get(name) ?? { name, title: capital(name), notifies: false, tone: "info" };

// It is filled in only for an episode that is firing and confirmed.
function badge(name, condition, isConfirmed, finding) {
  const { tone, title, notifies } = familyOf(name);
  const words = condition === "firing" && !notifies ? "on" : condition;
  const verdict = !notifies || condition === "warming up" ? "" : isConfirmed ? ", confirmed" : ", not confirmed";
  return html("span", { class: `badge ${tone} ${condition.replace(" ", "-")} ${isConfirmed ? "sure" : ""}`, title }, `${name} ${words}${verdict}${finding ? `: ${spaced(finding)}` : ""}`);
}

// What is true of a symbol now, most urgent first.
function badges(row) {
  const having = (...conditions) => Object.entries(row.families)
    .filter(([name, { condition }]) => familyOf(name).notifies && conditions.includes(condition))
    .map(([name, own]) => badge(name, own.condition, own.is_confirmed, own.reason ? "" : own.finding));
  const alerts = having("firing", "suspended");
  const { label, tone } = isOutdated ? { label: "unknown", tone: "caution" } : states[row.state];
  return [
    !isOutdated && row.distrust.some((reason) => reason !== "closed") &&
      html("span", { class: "badge urgent", title: row.distrust.map(spaced).join(", ") }, "not trusted"),
    alerts,
    (label !== "ok" || !alerts.length) && html("span", { class: `badge state ${tone}` }, label),
    label === "ok" && having("warming up"),
    Object.entries({ firing: "on", suspended: "suspended" }).map(([condition, words]) => {
      const names = Object.keys(row.families).filter((name) => !familyOf(name).notifies && row.families[name].condition === condition);
      return names.length > 0 && html("span", { class: "badge info", title: "For information" }, `${names.join(", ")} ${words}`);
    }),
  ];
}
