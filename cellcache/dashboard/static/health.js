// The verdict in the header, and a notice for each thing that is wrong.

import { el, fill } from "./dom.js";
import { duration, plural } from "./format.js";

const LAST_KNOWN = "Anything below is the last known state.";
const SIGNS = { good: "✓", warn: "!", bad: "✕" };

/** For each problem: its tone, its name, and what it means. */
const PROBLEMS = {
  no_dashboard: () => [
    "bad",
    "Disconnected",
    `The dashboard does not answer; trying again. ${LAST_KNOWN}`,
  ],
  no_broker: ({ broker }) => [
    "bad",
    "No broker",
    `Cannot connect to ${broker}; trying again. ${LAST_KNOWN}`,
  ],
  no_coordinator: ({ site, round }) => [
    "bad",
    "No coordinator",
    round
      ? `Helpers go on with the plan of round ${round.number}, but nothing is planned again.`
      : `None has been heard from on the site “${site}”.`,
  ],
  no_round: () => [
    "warn",
    "No round yet",
    "Figures appear when the coordinator commits its first plan.",
  ],
  stale: ({ round }) => [
    "warn",
    "Stale data",
    `A round is due every ${duration(round.period_seconds)}, and round ${round.number} is still the last.`,
  ],
  helpers_down: ({ helpers }) => [
    "warn",
    `${plural(helpers.offline + helpers.silent, "helper")} down`,
  ],
};

export function showHealth({ overview }) {
  const problems = overview.problems.map((name) => PROBLEMS[name](overview));
  const [tone, verdict] = problems[0] ?? ["good", "Healthy"];
  const pill = document.getElementById("health");
  pill.className = `pill ${tone}`;
  fill(pill, el("span", { ariaHidden: "true" }, `${SIGNS[tone]} `), verdict);
  document.title = `${verdict} · cellcache`;

  if (overview.helpers?.unlisted) {
    const strangers = plural(overview.helpers.unlisted, "helper");
    problems.push([
      "warn",
      "Unlisted helpers",
      `The scenario lacks ${strangers} that the broker has.`,
    ]);
  }
  const notices = problems.filter(([, , meaning]) => meaning).map(notice);
  fill(document.getElementById("notices"), ...notices);
  document.body.classList.toggle("outdated", /^no_(dashboard|broker)$/.test(overview.problems[0]));
  if (overview.site) {
    fill(document.getElementById("site"), overview.site);
    fill(document.getElementById("broker"), `Read-only, from ${overview.broker}`);
  }
}

function notice([tone, name, meaning]) {
  return el("p", { className: `notice ${tone}` }, el("strong", {}, name), " ", meaning);
}
