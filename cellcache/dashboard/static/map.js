// The map of helpers, and the main links between them.

import { el, fill, link, parts, pen as penOf, stateLabel, swatch } from "./dom.js";
import { count, percent, plural, size } from "./format.js";
import { drawMarker } from "./markers.js";
import { colour, font } from "./theme.js";
import { Viewport } from "./viewport.js";

const LABELS_UP_TO = 70;
const LARGE_FROM = 200;
const LINKS = { flows: "main flows of users", users: "users in common" };

const card = document.getElementById("map");
const part = parts(card);
const canvas = card.querySelector("canvas");
const viewport = new Viewport(canvas, { onChange: redraw, onClick: open });

let map = null;
let helpers = new Map();
let inView = []; // { row, x, y } of each helper that was drawn last
let isDue = false;

export function showMap(state) {
  if (map !== state.map) viewport.frame(state.map.points);
  ({ map, helpers } = state);
  const unplaced = map.unplaced
    ? `; the ${count(map.unplaced)} without a position stand below`
    : "";
  const caption = map.geographic ? `to scale${unplaced}` : "no positions, so laid out by its links";
  fill(part.caption, map.ids.length && caption);
  card.classList.toggle("large", helpers.size > LARGE_FROM);
  part.empty.hidden = helpers.size > 0;
  redraw();
}

function redraw() {
  if (map && !isDue) requestAnimationFrame(draw);
  isDue = map !== null;
}

function draw() {
  isDue = false;
  const { clientWidth: width, clientHeight: height } = canvas;
  if (!width) return;
  const pen = penOf(canvas, width, height);
  const { scale, project } = viewport.projection();
  const places = map.points.map(project);
  const isInView = ({ row, x, y }) => row && x > -9 && y > -9 && x < width + 9 && y < height + 9;
  inView = places
    .map(([x, y], number) => ({ row: helpers.get(map.ids[number]), x, y }))
    .filter(isInView);
  const radius = Math.max(
    1.9,
    Math.min(0.16 * Math.sqrt(viewport.coveredArea(scale) / inView.length), 8),
  );
  const load = card.querySelector("input:checked").value === "load" ? loadScale() : null;

  drawLinks(pen, places, radius);
  pen.font = font();
  if (inView.length <= LABELS_UP_TO) drawLabels(pen, radius);
  const troubleOnTop = (a, b) => (a.row.state !== "online") - (b.row.state !== "online");
  for (const { row, x, y } of inView.sort(troubleOnTop))
    drawMarker(pen, x, y, radius, row.state, load?.of(row));
  if (map.geographic && map.ids.length) drawScaleBar(pen, scale, height);
  showLegend(load);
  canvas.dataset.drawn = inView.length;
}

/** Load is the bandwidth in use if there is a crowd, and else the share of moving users. */
function loadScale() {
  const rows = [...helpers.values()];
  if (rows.some((row) => row.load !== null)) {
    return { of: (row) => Math.min(row.load ?? 0, 1), ends: ["0%", "100% of bandwidth"] };
  }
  const most = rows.reduce((high, row) => Math.max(high, row.presence ?? 0), 0) || 1;
  return {
    of: (row) => (row.presence ?? 0) / most,
    ends: ["0%", `${percent(most)} of moving users`],
  };
}

function drawLinks(pen, places, radius) {
  Object.assign(pen, { strokeStyle: colour("flow"), lineCap: "round" });
  for (const [one, other, weight] of map.links) {
    pen.globalAlpha = 0.3 + 0.45 * weight;
    pen.lineWidth = 0.7 + (1.5 + 0.5 * radius) * weight;
    pen.beginPath();
    pen.moveTo(...places[one]);
    pen.lineTo(...places[other]);
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

/** Name each helper whose name has room. */
function drawLabels(pen, radius) {
  Object.assign(pen, {
    fillStyle: colour("muted"),
    strokeStyle: colour("well"),
    lineWidth: 3,
    lineJoin: "round",
  });
  const taken = inView.map(({ x, y }) => ({ left: x - radius, right: x + radius, y }));
  for (const { row, x, y } of inView) {
    const text = row.id.length > 18 ? `${row.id.slice(0, 17)}…` : row.id;
    const half = pen.measureText(text).width / 2;
    const box = { left: x - half, right: x + half, y: y + radius + 10 };
    const overlaps = (other) =>
      other.left < box.right && box.left < other.right && Math.abs(other.y - box.y) < 12;
    if (taken.some(overlaps)) continue;
    taken.push(box);
    pen.strokeText(text, box.left, box.y + 4);
    pen.fillText(text, box.left, box.y + 4);
  }
}

function drawScaleBar(pen, scale, height) {
  const power = 10 ** Math.floor(Math.log10(90 / scale));
  const metres = power * ([5, 2].find((factor) => factor * power * scale <= 90) ?? 1);
  pen.fillStyle = colour("muted");
  pen.fillRect(12, height - 12, metres * scale, 2);
  pen.fillText(metres < 1000 ? `${metres} m` : `${count(metres / 1000)} km`, 12, height - 18);
}

function showLegend(load) {
  const ramp = (pen) =>
    [0, 0.5, 1].forEach((share, at) => drawMarker(pen, 12 + 16 * at, 8, 5.5, "online", share));
  const line = (pen) => {
    pen.fillStyle = colour("flow");
    pen.fill(new Path2D("M0 7.5L24 6v4L0 8.5z"));
  };
  const entries = [
    load ? el("span", {}, load.ends[0], swatch(52, ramp), load.ends[1]) : stateLabel("online"),
    ...["draining", "silent", "offline"].map((state) => stateLabel(state)),
    map.links.length && el("span", {}, swatch(24, line), LINKS[map.linked_by]),
  ];
  part.legend.replaceChildren(...entries.filter(Boolean));
}

function pointedAt({ offsetX, offsetY }) {
  const distance = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
  return inView
    .filter((helper) => distance(helper) < 16)
    .sort((a, b) => distance(a) - distance(b))[0];
}

function showTip(helper) {
  part.tip.hidden = !helper;
  canvas.style.cursor = helper ? "pointer" : "grab";
  if (!helper) return;
  const { row, x, y } = helper;
  const files = plural(row.whole_files + row.coded_files, "file");
  const load = row.load === null ? "" : `, ${percent(row.load, 0)} load`;
  fill(
    part.tip,
    el("strong", {}, row.id),
    `${row.state}, ${size(row.disk_bytes ?? row.stored_bytes)} of ${files}${load}`,
  );
  const half = part.tip.offsetWidth / 2;
  const left = Math.max(half, Math.min(x, canvas.clientWidth - half));
  Object.assign(part.tip.style, { left: `${left}px`, top: `${y}px` });
}

function open(event) {
  const helper = pointedAt(event);
  showTip(null);
  if (helper) location.hash = link({ helper: helper.row.id }, "").hash;
}

canvas.addEventListener("pointermove", (event) => showTip(!event.buttons && pointedAt(event)));
canvas.addEventListener("pointerleave", () => showTip(null));
card.addEventListener("change", redraw);
for (const button of card.querySelectorAll("[data-key]")) {
  button.addEventListener("click", () => viewport.press(button.dataset.key));
}
new ResizeObserver(redraw).observe(canvas);
