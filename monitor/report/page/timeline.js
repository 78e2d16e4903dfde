// The axis that charts share. It counts returns or ticks, which closes up nights and weekends, and is labelled with times.

const DAY = 86400;
const YEAR = 365.25 * DAY;
const CLOCK_STEPS = [0.001, 0.01, 0.1, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200];
const LABEL_PIXELS = 80;
const YEAR_LABEL_PIXELS = 46;
const FEWEST_IN_VIEW = 20;

// The first place in a sorted list whose item is at least `value`, or the last place.
function placeIn(sorted, value) {
  let [low, high] = [0, sorted.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function interpolate(from, to, value) {
  const after = placeIn(from, value);
  if (after === 0 || from[after] <= value) return to[after];
  return to[after - 1] + ((to[after] - to[after - 1]) * (value - from[after - 1])) / (from[after] - from[after - 1]);
}

// At most `count` round moments between two times on the wall, each with its label.
function roundTimes(first, last, count) {
  const rough = (last - first) / count;
  const moments = [];
  const step = CLOCK_STEPS.find((each) => each >= rough);
  if (step) {
    const [from, to] = step >= DAY ? [0, 10] : last - first > DAY ? [5, 16] : [11, step >= 60 ? 16 : step >= 1 ? 19 : 23];
    for (let k = Math.ceil(first / step); k * step <= last; k++) moments.push([k * step, isoTime(k * step).slice(from, to).replace("T", " ")]);
    return moments;
  }
  const months = MONTH_STEPS.find((each) => (each * YEAR) / 12 >= rough) ?? MONTH_STEPS.at(-1);
  for (let k = Math.floor((12 * new Date(first * 1000).getUTCFullYear()) / months); ; k++) {
    const moment = Date.UTC(Math.floor((k * months) / 12), (k * months) % 12) / 1000;
    if (moment > last) return moments;
    if (moment >= first) moments.push([moment, isoTime(moment).slice(0, months < 12 ? 7 : 4)]);
  }
}

class Timeline {
  zoomed = null;
  episodes = [];

  constructor(noun, redraw) {
    Object.assign(this, { noun, redraw });
  }

  // Each of the `traces` has an `index`, and the `seconds` at each where they are known.
  follow(traces, [first, last], clock) {
    const known = traces.flatMap(({ index, seconds }) => index.map((at, i) => [at, seconds[i] ?? null]))
      .filter(([, moment]) => moment !== null).sort((a, b) => a[0] - b[0]);
    this.indexes = known.map(([at]) => at);
    this.seconds = known.map(([, moment]) => moment);
    this.whole = [first, Math.max(last, first + 1)];
    this.clock = clock;
    if (this.zoomed?.[1] <= first) this.zoomed = null;
  }

  get range() {
    return this.zoomed ?? this.whole;
  }

  setRange(low, high) {
    const [first, last] = this.whole;
    const span = Math.max(high - low, FEWEST_IN_VIEW);
    const start = Math.max(first, Math.min((low + high - span) / 2, last - span));
    this.zoomed = span >= last - first ? null : [start, start + span];
  }

  zoom(low, high) {
    this.setRange(low, high);
    this.redraw();
  }

  // By shares of the present span.
  move(lowBy, highBy) {
    const [low, high] = this.range;
    this.zoom(low + lowBy * (high - low), high + highBy * (high - low));
  }

  // With room on both sides. An episode that is over before the charts begin leaves them whole.
  frame({ began_index: first, end_index: last = this.whole[1] }) {
    const margin = Math.max((last - first) / 2, 500);
    if (last > this.whole[0]) this.setRange(Math.max(first - margin, this.whole[0]), Math.min(last + margin, this.whole[1]));
    else this.zoomed = null;
  }

  // Where an episode lies in the present range, in shares of it, or null.
  extent({ began_index, end_index }) {
    const [low, high] = this.range;
    const [left, right] = [began_index, end_index ?? this.whole[1]].map((at) => (at - low) / (high - low));
    return right < 0 || left > 1 ? null : [Math.max(left, 0), Math.min(right, 1)];
  }

  // Where the time of a place is not kept, this gives the next that is.
  describe(at, seconds) {
    const place = `${this.noun} ${whole(at)}`;
    if (!this.indexes.length) return place;
    const next = placeIn(this.indexes, at);
    const near = Number.isFinite(seconds) || this.indexes[next] === at ? "" : "near ";
    return `${near}${this.clock.read(seconds ?? this.seconds[next], this.noun === "tick")}, ${place}`;
  }

  get caption() {
    const [low, high] = this.range.map(Math.round);
    return `${capital(this.noun)}s ${whole(low)} to ${whole(high)}${this.indexes.length ? `, with times in ${this.clock.zone}` : ""}.`;
  }

  // A map from places to labels, for an axis this many pixels wide.
  labels(width) {
    const [low, high] = this.range;
    const { onWall, offWall } = this.clock;
    const [first, last] = [low, high].map((at) => onWall(interpolate(this.indexes, this.seconds, at) ?? 0));
    const count = Math.max(2, Math.floor(width / (last - first > (width / LABEL_PIXELS) * YEAR ? YEAR_LABEL_PIXELS : LABEL_PIXELS)));
    let marks = last > first ? roundTimes(first, last, count).map(([moment, label]) => [interpolate(this.seconds, this.indexes, offWall(moment)), label]) : [];
    if (!marks.length) {
      const step = Math.max(1, 10 ** Math.floor(Math.log10((high - low) / count)));
      const round = step * [1, 2, 5, 10].find((factor) => factor * step * count >= high - low);
      marks = Array.from({ length: count + 1 }, (_, k) => (Math.ceil(low / round) + k) * round).map((at) => [at, whole(at)]);
    }
    // Moments crowd together where the market was closed. The last of them is the one with returns after it.
    const labels = new Map();
    let next = Infinity;
    for (const [at, label] of marks.reverse()) {
      const pixel = ((at - low) / (high - low)) * width;
      if (pixel < 0 || pixel > width + 8 - 3.2 * label.length || next - pixel < 7 * label.length + 8) continue;
      labels.set(at, label);
      next = pixel;
    }
    return labels;
  }
}
