// Holds the state that the server sends, and hands each change to the panels that show it.

import { follow } from "./api.js";
import { showCharts, showTrafficCharts } from "./charts.js";
import { showHealth } from "./health.js";
import { openHelper, refreshHelper } from "./helper.js";
import { showHelpers } from "./helpers.js";
import { openLookup, refreshLookup } from "./lookup.js";
import { showMap } from "./map.js";
import { startTheme } from "./theme.js";
import { showTopLine } from "./topline.js";
import { showMissed, showTraffic } from "./traffic.js";

const PANELS = [
  [showHealth, ["overview", "details"]],
  [showTopLine, ["overview"]],
  [showTraffic, ["overview"]],
  [showTrafficCharts, ["traffic"]],
  [showMissed, ["missed"]],
  [showHelpers, ["helpers", "ids", "details"]],
  [showMap, ["map", "helpers"]],
  [showCharts, ["history", "overview"]],
  [refreshHelper, ["overview", "helpers"]],
  [refreshLookup, ["overview", "helpers"]],
];

/** The sections of /api/state, with `helpers` as a Map by id. */
const state = { helpers: new Map() };

function apply({ helpers = [], ...sections }) {
  Object.assign(state, sections);
  for (const row of helpers) state.helpers.set(row.id, row);
  if (sections.ids) state.helpers = new Map(state.ids.map((id) => [id, state.helpers.get(id)]));
}

function draw(changed) {
  for (const [show, sections] of PANELS) {
    try {
      if (sections.some((section) => section in changed)) show(state);
    } catch (error) {
      reportError(error); // one panel's trouble must not blank the others
    }
  }
}

let fleetScroll = 0;

function navigate() {
  const view = new URLSearchParams(location.hash.slice(1));
  const fleet = document.getElementById("fleet");
  const wasAway = fleet.hidden;
  if (!wasAway) fleetScroll = scrollY;
  fleet.hidden = view.has("helper");
  openHelper(view.get("helper"));
  if (fleet.hidden || wasAway) scrollTo(0, fleet.hidden ? 0 : fleetScroll);
  if (view.has("user")) openLookup(view.get("user"), view.get("file") ?? "");
}

startTheme(document.getElementById("theme"), () => state.overview && draw(state));
history.scrollRestoration = "manual";
addEventListener("hashchange", navigate);
navigate();
follow(
  (changes) => {
    apply(changes);
    draw(changes);
  },
  () => showHealth({ overview: { ...state.overview, problems: ["no_dashboard"] } }),
);
