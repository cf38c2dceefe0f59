// The verdict in the header, and a notice for each thing that is wrong.

import { el, fill } from "./dom.js";
import { count, duration, plural } from "./format.js";

const LAST_KNOWN = "Anything below is the last known state.";
const NAMED = 3; // of the services that have one kind of problem
const SIGNS = { good: "✓", warn: "!", bad: "✕" };

/** For each kind of problem: its tone, its name, and what follows. The server gives the cause. */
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
  broker_fault: () => ["bad", "Faulty broker"],
  origin_down: () => ["bad", "Origin down", "Only what helpers hold can be served."],
  upstream_down: () => ["bad", "Web server down", "Only what is cached can be served."],
  origin_unreachable: () => ["bad", "Origin unreachable"],
  origin_disk_full: () => ["bad", "Origin’s disk full"],
  helper_disk_full: () => ["bad", "Disk full"],
  helper_unreachable: () => ["bad", "Address does not answer"],
  origin_not_filling: () => ["warn", "Origin cannot store"],
  helper_not_filling: () => ["warn", "Store does not fill"],
  other: () => ["warn", "Trouble"],
  no_coordinator: ({ site, round }) => [
    "bad",
    "No coordinator",
    round
      ? `Helpers go on from round ${round.number}, but nothing is planned again.`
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

const SAID_BY_THE_PAGE = ["no_broker", "no_round", "stale"];

export function showHealth({ overview, details = [] }) {
  const problems = overview.problems.map((kind) => {
    const [tone, name, meaning] = PROBLEMS[kind](overview);
    return [tone, name, [...causes(kind, details), meaning].filter(Boolean).join(" ")];
  });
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
  if (overview.round?.unguided) {
    const old = plural(overview.round.unguided, "helper");
    problems.push(["warn", "Too old to learn", `Upgrade ${old}, whose files do not change.`]);
  }
  const notices = problems.map(notice);
  fill(document.getElementById("notices"), ...notices);
  document.body.classList.toggle("outdated", /^no_(dashboard|broker)$/.test(overview.problems[0]));
  if (overview.site) {
    fill(document.getElementById("site"), overview.site);
    fill(document.getElementById("broker"), `Read-only, from ${overview.broker}`);
  }
}

/** Return the name of the gravest problem of each helper that is up, by its id. */
export function helperProblems(details) {
  const own = details.filter(({ kind, helper }) => helper && kind !== "helpers_down");
  return new Map(own.toReversed().map(({ kind, helper }) => [helper, PROBLEMS[kind]()[1]]));
}

export const sentence = (detail) => `${detail[0].toUpperCase()}${detail.slice(1)}.`;

function causes(kind, details) {
  if (SAID_BY_THE_PAGE.includes(kind)) return [];
  const all = details.filter((problem) => problem.kind === kind);
  const named = all.slice(0, NAMED).map(({ detail }) => sentence(detail));
  return all.length > NAMED ? [...named, `And ${count(all.length - NAMED)} more.`] : named;
}

function notice([tone, name, meaning]) {
  return el("p", { className: `notice ${tone}` }, el("strong", {}, name), " ", meaning);
}
