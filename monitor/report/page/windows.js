// What a symbol's windows found: the table of tests, and the patterns in the window that is in view.

const LETTERS = {
  2: "“Down” and “up” are the lower and upper half of the window’s returns.",
  3: "“Down”, “flat” and “up” are the lowest, middle and highest third of the window’s returns, so “flat” need not mean unchanged.",
};

function testsTable({ sentence, tests }) {
  const cells = (tag, ...texts) => html("tr", {}, texts.map((text, i) => html(tag, { class: i ? "figure" : "" }, text)));
  return tests.length > 0 && [
    html("h3", { class: "part" }, "Tests"),
    note(sentence, " IID returns give p ≤ 0.05 in about 5% of windows."),
    html("table", { class: "tests" },
      html("thead", {}, cells("th", "What it looks for", "Statistic", "Last p", "p ≤ 0.05")),
      html("tbody", {}, tests.map((test) =>
        cells("td", [capital(test.looks_for), " ", html("code", {}, test.label)], test.statistic, test.pvalue, test.rejected)))),
  ];
}

// Of the kept windows that cover most of the range, the least efficient.
function windowInView({ windows, latest }, size, [low, high]) {
  const overlap = ({ index }) => Math.min(index, high) - Math.max(index - size, low);
  const near = [...windows, latest].filter((each) => each && overlap(each) >= Math.min(size, high - low) / 2);
  return near.sort((a, b) => overlap(b) - overlap(a) || (b.inefficiency ?? 0) - (a.inefficiency ?? 0))[0];
}

function patternsPanel({ size, qs }, timeline) {
  const patterns = qs?.patterns;
  if (!patterns?.latest) return [];
  const { letters, possible, expected, spellings, latest } = patterns;
  const shown = timeline.zoomed ? windowInView(patterns, size, timeline.zoomed) : latest;
  const heading = (text) => html("h3", { class: "part" }, text);
  if (!shown) return [heading("Patterns"), note("No window’s patterns are kept for this stretch. Zoom out to see the nearest.")];
  const which = shown === latest ? `the latest ${whole(size)} returns` : `the ${whole(size)} returns up to ${timeline.describe(shown.index)}`;
  if (!shown.words.length) return [heading(`No patterns in ${which}`), note("The price did not move in them, or moved by the same step each time.")];
  const half = shown.words.length / 2;
  const words = shown.words.slice(0, half).map((word, i) => [spellings[word], shown.words[half + i]]).sort((a, b) => b[1] - a[1]);
  return [
    heading(`Patterns in ${which}, against chance`),
    note(LETTERS[letters] ?? `“q1” to “q${letters}” are equal parts of the window’s returns, from the lowest to the highest.`,
      ` Equal returns are ranked at random, and the oldest comes first. IID returns give each pattern about ${counted(Math.round(expected), "time")}.`,
      possible > half && ` These are the ${half} of ${whole(possible)} that are furthest from that.`),
    wordBars(words, expected),
  ];
}

// Bars go right or left from the count that IID returns would give.
function wordBars(words, expected) {
  const reach = Math.max(3 * Math.sqrt(expected), ...words.map(([, count]) => Math.abs(count - expected)));
  return html("ul", { class: "words" }, words.map(([word, count]) => {
    const share = (50 * (count - expected)) / reach;
    const percent = Math.round(100 * (count / expected - 1));
    return html("li", { title: `Seen ${counted(count, "time")}` },
      html("span", {}, word),
      html("div", {}, html("i", { style: `left: ${50 + Math.min(share, 0)}%; width: ${Math.abs(share)}%` })),
      html("span", {}, `${percent > 0 ? "+" : percent < 0 ? "−" : ""}${Math.abs(percent)}%`));
  }));
}
