// Charts over time. In those of the plan, a point is a round, and the last one is the present.
// In those of the traffic, a point is a few heartbeats.

import { el, swatch } from "./dom.js";
import { CAUSES, UNKNOWN, duration, percent, short, size } from "./format.js";
import { colour, font } from "./theme.js";

const SECONDS_SHOWN_AT_LEAST = 30;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 7 * 1440, 365 * 1440];
const TICK_SECONDS = [10, 15, 30, ...TICK_MINUTES.map((minutes) => 60 * minutes)];
const day = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const steps = uPlot.paths.stepped({ align: 1 });
const bars = uPlot.paths.bars({ size: [0.6, 14, 3] });

/**
 * A line has a `label`, a `tone` and a `value(point)`; perhaps a `dash`, a `width` or uPlot's
 * `paths`. A null value is not known, and leaves a gap; an undefined one does not apply.
 */
class Chart {
  #points = [];

  constructor(id, lines, { format, tick = format, range, empty = "No round yet" }) {
    Object.assign(this, { lines, format });
    this.card = document.getElementById(id);
    this.empty = el("p", { className: "empty" }, empty);
    this.legend = el("p", { className: "legend" });
    const stage = el("div", { className: "plot" }, this.empty);
    this.card.append(stage, this.legend);
    this.plot = new uPlot(this.#options(tick, range), [[], ...lines.map(() => [])], stage);
    this.plot.root.hidden = true;
    this.plot.root.ariaHidden = "true"; // the legend gives the latest values as text
    new ResizeObserver(
      ([
        {
          contentRect: { width, height },
        },
      ]) => {
        if (width) this.plot.setSize({ width, height });
      },
    ).observe(stage);
  }

  show(points) {
    const columns = this.lines.map((line) => points.map((point) => line.value(point)));
    this.#points = points;
    this.empty.hidden = columns.flat().some((value) => value != null);
    this.plot.root.hidden = !this.empty.hidden;
    this.plot.setData([points.map((point) => point.time), ...columns]);
    this.#showLegend();
  }

  #options(tick, range) {
    const axis = { stroke: () => colour("muted"), font: font(), ticks: { show: false } };
    const times = (_plot, ticks, _axis, _space, step) =>
      ticks.map((time) => timeLabel(1000 * time, step));
    return {
      width: 300,
      height: 140,
      padding: [8, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { range: timeRange }, y: { range: (_plot, low, high) => range(low, high) } },
      axes: [
        { ...axis, size: 24, space: 70, incrs: TICK_SECONDS, grid: { show: false }, values: times },
        {
          ...axis,
          size: 56,
          space: (_plot, _axis, _low, _high, height) => Math.max(26, height / 7),
          grid: { stroke: () => colour("line"), width: 1 },
          values: (_plot, ticks) => ticks.map((value) => tick(value)),
        },
      ],
      series: [{}, ...this.lines.map(series)],
      hooks: { setCursor: [() => this.#showLegend()] },
    };
  }

  /** Give each line's value under the pointer, or else its latest. */
  #showLegend() {
    const pointed = this.#points[this.plot?.cursor.idx];
    const entries = this.lines.flatMap((line) => {
      if (this.#points.every((point) => line.value(point) == null)) return [];
      const latest = this.#points.findLast((point) => line.value(point) !== undefined);
      const value = el("b", {}, this.format(line.value(pointed ?? latest)));
      return el("span", {}, sample(line), `${line.label} `, value);
    });
    const when = pointed && pointLabel(pointed);
    this.legend.replaceChildren(...entries, ...(when ? [el("span", {}, when)] : []));
  }
}

function series({ tone, dash = [], paths, width = 2 }) {
  const stroke = () => colour(tone);
  if (paths === bars) return { paths, fill: stroke, stroke, width: 0, points: { show: false } };
  // A point with no neighbour has no line to show it.
  const lonely = (plot, index) =>
    plot.data[index].flatMap((value, at, all) =>
      value != null && all[at - 1] == null && all[at + 1] == null ? [at] : [],
    );
  return {
    ...(paths && { paths }),
    stroke,
    width,
    dash: dash.map((length) => length * devicePixelRatio),
    points: { show: false, filter: lonely, size: 6, fill: stroke },
  };
}

function sample({ tone, dash = [], paths, width = 2 }) {
  return swatch(paths === bars ? 8 : 20, (pen) => {
    Object.assign(pen, { strokeStyle: colour(tone), lineWidth: paths === bars ? 10 : width });
    pen.setLineDash(dash);
    pen.stroke(new Path2D("M0 8H20"));
  });
}

function pointLabel({ round, seconds, time }) {
  if (round) return `round ${round}`;
  return seconds ? clock.format(1000 * time) : "now";
}

function timeLabel(date, stepSeconds) {
  if (stepSeconds >= 86400) return day.format(date);
  return clock.format(date).slice(0, stepSeconds < 60 ? 8 : 5);
}

function timeRange(plot) {
  const [first, last] = [plot.data[0][0] ?? 0, plot.data[0].at(-1) ?? 0];
  const span = Math.max(last - first, SECONDS_SHOWN_AT_LEAST);
  return [last - 1.03 * span, last + 0.02 * span];
}

const fromZero = (least) => (_low, high) => [0, Math.max(1.1 * high, least)];
const shareRange = (low, high) => [
  Math.max(0, Math.floor(10 * low - 0.2) / 10),
  Math.min(1, Math.ceil(10 * high + 0.2) / 10),
];
const inShares = { format: percent, tick: (share) => `${Number((100 * share).toFixed(1))}%` };

function servedChart(users, tone) {
  const lines = [
    { label: "planned", tone, paths: steps, width: 2.5, value: (point) => point[users]?.planned },
    { label: "measured", tone: "text", width: 1.25, value: (point) => point[users]?.measured },
    {
      label: "baseline",
      tone: "muted",
      paths: steps,
      dash: [2, 4],
      value: (point) => point[users]?.baseline,
    },
  ];
  return new Chart(`${users}-chart`, lines, { ...inShares, range: shareRange });
}

const MISS_STYLES = {
  not_cached: { tone: "blue" },
  incomplete: { tone: "green", dash: [7, 3] },
  bandwidth: { tone: "amber", dash: [2, 2] },
  out_of_range: { tone: "violet", dash: [8, 3, 2, 3] },
  offline: { tone: "red", dash: [3, 6] },
};
let causesSeen = new Set();
const missLines = Object.entries(CAUSES).map(([cause, label]) => ({
  label,
  ...MISS_STYLES[cause],
  value: ({ requests, misses }) =>
    requests && causesSeen.has(cause) ? misses[cause] / requests : null,
}));
const perRound = (field) => [
  { label: "last round", tone: "flow", paths: bars, value: (point) => point[field] },
];

const served = { moving: servedChart("moving", "blue"), crowd: servedChart("crowd", "violet") };
const charts = [
  ...Object.values(served),
  new Chart("misses-chart", missLines, {
    ...inShares,
    range: fromZero(0.01),
    empty: "No misses reported",
  }),
  new Chart("moved-chart", perRound("moved_bytes"), { format: size, range: fromZero(1000) }),
  new Chart("time-chart", perRound("seconds"), { format: duration, range: fromZero(0.01) }),
];

const rate = (label, tone, field, more) => ({
  label,
  tone,
  value: (point) => (point[field] === null ? null : point[field] / point.seconds),
  ...more,
});
const inRates = (tick, least) => ({
  tick,
  format: (value) => (value == null ? UNKNOWN : `${tick(value)}/s`),
  range: fromZero(least),
  empty: "Nothing measured yet",
});
const trafficCharts = [
  new Chart(
    "requests-chart",
    [rate("hits", "green", "hits"), rate("misses", "amber", "misses", { dash: [6, 3] })],
    inRates(short, 1),
  ),
  new Chart(
    "backhaul-chart",
    [
      rate("from caches", "green", "hit_bytes"),
      rate("backhaul", "amber", "backhaul_bytes", { dash: [6, 3] }),
      rate("ahead", "blue", "fill_bytes", { dash: [2, 2] }),
    ],
    inRates(size, 1000),
  ),
  new Chart("fills-chart", [rate("files stored", "blue", "fills")], {
    ...inRates(short, 1),
    empty: "No store has reported",
  }),
];

export function showTrafficCharts({ traffic }) {
  for (const chart of trafficCharts) chart.show(traffic);
}

export function showCharts({ history, overview }) {
  const { moving, crowd, round, requests, misses } = overview;
  const time = Math.max(overview.time + 1, history.at(-1)?.time ?? 0);
  const points = round ? [...history, { time, moving, crowd, requests, misses }] : [];
  causesSeen = new Set(
    Object.keys(CAUSES).filter((cause) => points.some((point) => point.misses[cause])),
  );
  for (const [users, chart] of Object.entries(served))
    chart.card.hidden = Boolean(moving || crowd) && !overview[users];
  for (const chart of charts) chart.show(points);
}
