// The top line: who is online, the round, and what the fleet keeps off the macro station.

import { el, figure, fill, parts, stateLabel, stretch, strip } from "./dom.js";
import { count, duration, percent } from "./format.js";

const STATES = ["online", "draining", "silent", "offline"];
const MEANINGS = {
  measured: "What helpers have reported since the round before the last",
  baseline: "What caching the most popular whole files would give",
  bound: "No plan can do better than this",
};

const online = parts(document.getElementById("online"));
const round = parts(document.getElementById("round"));

export function showTopLine({ overview }) {
  showOnline(overview.helpers);
  showRound(overview.round);
  const isKnown = Boolean(overview.moving || overview.crowd);
  const learns = (overview.round?.policy ?? "plan") !== "plan";
  for (const users of ["moving", "crowd"]) {
    const tile = document.getElementById(users);
    tile.hidden = isKnown && overview[users] === null;
    showShares(tile, overview[users] ?? {}, learns && overview.round.policy);
  }
  const oneKind = isKnown && !(overview.moving && overview.crowd);
  document.getElementById("fleet").classList.toggle("one-kind", oneKind);
}

function showOnline(helpers) {
  const present = STATES.filter((state) => helpers[state]);
  const unusual = present.filter((state) => state !== "online");
  const labels = unusual.map((state) => stateLabel(state, `${count(helpers[state])} ${state}`));
  fill(online.count, count(helpers.online + helpers.draining));
  fill(online.total, `of ${count(helpers.total)}`);
  fill(online.strip, ...present.map((state) => stretch(helpers[state] / helpers.total, state)));
  fill(online.states, ...labels, !labels.length && (helpers.total ? "None is down" : "None yet"));
}

function showRound(last) {
  fill(round.number, count(last?.number));
  fill(round.age, last && `${duration(last.age_seconds)} ago`);
  fill(round.strip, last && stretch(last.age_seconds / last.period_seconds));
  fill(
    round.facts,
    last ? `Every ${duration(last.period_seconds)}; took ${duration(last.seconds)}` : "None yet",
  );
}

/** Under a `policy` that learns there is no plan, and so the measured share stands alone. */
function showShares(tile, shares, policy) {
  const marks = Object.keys(MEANINGS).filter((name) => shares[name] != null);
  const fact = (name, label) =>
    el(
      "span",
      { title: MEANINGS[name] },
      mark(name),
      `${label} `,
      el("b", {}, percent(shares[name])),
    );
  const unproven = shares.planned != null && shares.bound === null;
  const facts = [
    fact("baseline", "baseline (popular files)"),
    unproven ? el("span", {}, "no bound from this solver") : fact("bound", "bound"),
  ];
  const interval = shares.interval?.map((share) => percent(share)).join(" to ");
  const measured = figure(percent(shares.measured), "measured", mark("measured"));
  measured.title = MEANINGS.measured;
  const heading = tile.querySelector("h2").cloneNode(true);
  if (policy) {
    fill(
      tile,
      heading,
      el("div", { className: "figures" }, figure(percent(shares.measured), "measured")),
      strip(stretch(shares.measured)),
      el("p", { className: "facts" }, `The policy is ${policy}, which learns from requests`),
    );
    return;
  }
  fill(
    tile,
    heading,
    el("div", { className: "figures" }, figure(percent(shares.planned), "planned"), measured),
    strip(stretch(shares.planned), ...marks.map((name) => mark(name, shares[name]))),
    el("p", { className: "facts" }, ...facts, interval && el("span", {}, `sampled: ${interval}`)),
  );
}

function mark(name, share) {
  const node = el("i", { className: `mark ${name}` });
  if (share !== undefined) node.style.left = `${100 * share}%`;
  return node;
}
