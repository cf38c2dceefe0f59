// A helper's page: what it holds, its bandwidth, and its routing table.

import { Question } from "./api.js";
import { el, figure, fill, gauge, link, parts, stateLabel, stretch, strip } from "./dom.js";
import { CAUSES, count, duration, percent, plural, size } from "./format.js";
import { sentence } from "./health.js";
import { Table } from "./table.js";
import { storageFigure } from "./traffic.js";

const LISTED_FILES = 1000; // the server searches the others
const FORMS = { pinned: "whole, for the crowd", whole: "whole", coded: "coded part" };

const page = document.getElementById("helper");
const part = parts(page);
const question = new Question("api/helper", show);

const text = (title, value, more) => ({ title, value, cell: value, searched: value, ...more });
const bytes = {
  title: "Bytes",
  value: (row) => row.bytes,
  cell: (row) => size(row.bytes),
  numeric: true,
};

const holdings = new Table(
  document.getElementById("holdings"),
  [
    text("File", (row) => row.file),
    text("Form", (row) => FORMS[row.form]),
    {
      title: "Share",
      value: (row) => row.share,
      cell: (row) => gauge(row.share),
      numeric: true,
      first: true,
    },
    bytes,
    {
      title: "On disk",
      value: (row) => row.on_disk,
      cell: (row) => percent(row.on_disk, 0),
      numeric: true,
      optional: true,
    },
  ],
  { pageSize: 15, empty: "It holds nothing." },
);

const routes = new Table(
  document.getElementById("routes"),
  [
    text("User", (row) => row.user, {
      cell: ({ user, file }) => link({ user, file }, user),
      first: true,
    }),
    text("File", (row) => row.file),
    {
      title: "Requests",
      value: (row) => row.requests,
      cell: (row) => count(row.requests),
      numeric: true,
    },
    bytes,
  ],
  { pageSize: 15, empty: "No requests are routed here." },
);

let shown = null;
const ask = () => question.ask({ id: shown, limit: LISTED_FILES, search: holdings.search.value.trim() });
holdings.search.addEventListener("input", ask);

/** Show a helper's page, or with null, leave it. */
export function openHelper(id) {
  page.hidden = id === null;
  shown = id;
  if (id === null) return question.ask(null);
  part.body.hidden = part.error.hidden = true;
  holdings.reset();
  routes.reset();
  ask();
  fill(part.problems);
  fill(part.state);
  fill(part.name, id);
  part.name.focus();
}

export function refreshHelper({ details }) {
  const own = details.filter(({ helper }) => helper !== null && helper === shown);
  const notice = ({ detail }) => el("p", { className: "notice bad" }, sentence(detail));
  fill(part.problems, ...own.map(notice));
  question.repeat();
}

function show(helper) {
  part.error.hidden = !helper.error;
  fill(part.error, helper.error);
  if (helper.error) return;
  part.body.hidden = false;
  fill(part.state, stateLabel(helper.state));
  showTiles(helper);

  const { table, store } = helper;
  const disk = store && !store.filled ? "; still filling" : "";
  const files = count(helper.whole_files + helper.coded_files);
  const cut = helper.is_cut ? `; ${count(LISTED_FILES)} of ${files} are listed, so search` : "";
  fill(part.holdings, helper.round ? `as of round ${helper.round}${disk}${cut}` : "");
  fill(
    part.routes,
    table && `round ${table.round}`,
    table?.stale && stateLabel("draining", "stale, still used"),
  );
  holdings.show(helper.holdings);
  routes.show(table?.routes ?? []);
}

function showTiles(helper) {
  tile(
    part.cache,
    "Cache",
    storageFigure(helper),
    (helper.disk_bytes ?? helper.stored_bytes) / helper.cache,
    [
      plural(helper.whole_files, "whole file"),
      plural(helper.coded_files, "coded part"),
      helper.seconds > 0 && `solved in ${duration(helper.seconds)}`,
    ],
  );

  const perSlot =
    helper.slot_bytes !== null && `${size(helper.slot_bytes)} a slot to a moving user`;
  if (helper.learns && helper.table) {
    const limit = `sent, of ${size(helper.bandwidth)} in ${duration(helper.table.period_seconds)}`;
    const sent = figure(size(helper.sent_bytes), limit);
    const share = helper.sent_bytes / helper.bandwidth;
    tile(part.bandwidth, "Bandwidth", sent, share, ["In the latest period", perSlot]);
  } else if (helper.table) {
    const limit = `routed, of ${size(helper.bandwidth)} in ${duration(helper.table.period_seconds)}`;
    const sent = `${size(helper.sent_bytes)} sent in the latest period`;
    tile(part.bandwidth, "Bandwidth", figure(size(helper.routed_bytes), limit), helper.load, [
      sent,
      perSlot,
    ]);
  } else {
    const rate = figure(size(helper.slot_bytes), "a slot to a moving user");
    tile(part.bandwidth, "Bandwidth", rate, 0, ["No crowd is routed here"]);
  }

  const misses = Object.entries(helper.misses).map(
    ([cause, number]) => `${count(number)} ${CAUSES[cause]}`,
  );
  const facts = misses.length ? misses : ["No misses since the dashboard started"];
  tile(
    part.served,
    "Served",
    figure(percent(helper.served), `of ${plural(helper.requests, "request")}`),
    helper.served,
    [...facts, ...metered(helper.traffic)],
  );
}

function metered(traffic) {
  if (!traffic) return [];
  const [sent, fetched] = [size(traffic.hit_bytes), size(traffic.upstream_bytes)];
  return [`Since its own start: ${sent} sent from disk, ${fetched} fetched`];
}

function tile(node, title, headline, share, facts) {
  const spans = facts.filter(Boolean).map((fact) => el("span", {}, fact));
  fill(
    node,
    el("h2", {}, title),
    headline,
    strip(stretch(share, "moving")),
    el("p", { className: "facts" }, ...spans),
  );
}
