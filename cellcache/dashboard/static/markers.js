// How a helper is drawn on the map. Shape tells its state, and size its load; colour repeats them.

import { colour } from "./theme.js";

const TONES = { online: "green", draining: "amber", silent: "red", offline: "red" };
const OUTLINES = {
  draining: [
    [-1, -0.8],
    [1, -0.8],
    [0, 1],
  ],
  silent: [
    [0, -1.1],
    [1.1, 0],
    [0, 1.1],
    [-1.1, 0],
  ],
  offline: [
    [-1, -0.6],
    [-0.6, -1],
    [0, -0.4],
    [0.6, -1],
    [1, -0.6],
    [0.4, 0],
    [1, 0.6],
    [0.6, 1],
    [0, 0.4],
    [-0.6, 1],
    [-1, 0.6],
    [-0.4, 0],
  ],
};

/** Draw a helper. `load` runs from 0 to 1; without it, the colour is the state's. */
export function drawMarker(pen, x, y, radius, state, load = null) {
  const outline = OUTLINES[state];
  pen.beginPath();
  if (outline) {
    const reach = Math.max(1.15 * radius, 5.5); // trouble stays visible in any crowd
    for (const [right, down] of outline) pen.lineTo(x + reach * right, y + reach * down);
    pen.closePath();
  } else {
    pen.arc(x, y, load === null ? radius : radius * (0.55 + 0.75 * load), 0, 2 * Math.PI);
  }
  pen.fillStyle = pen.strokeStyle = colour("well");
  pen.lineWidth = outline ? 4 : radius / 2;
  pen.stroke();
  pen.fill(); // hides the links, which would show through a light load
  const showsLoad = !outline && load !== null;
  pen.fillStyle = colour(showsLoad ? "blue" : TONES[state]);
  pen.globalAlpha = showsLoad ? 0.35 + 0.65 * load : 1;
  pen.fill();
  pen.globalAlpha = 1;
}
