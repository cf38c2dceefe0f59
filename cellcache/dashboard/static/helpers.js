// The table of helpers. Those in trouble come first.

import { gauge, link, stateLabel } from "./dom.js";
import { count, percent, size } from "./format.js";
import { helperProblems } from "./health.js";
import { Table, number } from "./table.js";

const GRAVEST_FIRST = ["offline", "silent", "draining", "online"];

const table = new Table(
  document.getElementById("helpers"),
  [
    {
      title: "Helper",
      value: (row) => row.id,
      cell: (row) => link({ helper: row.id }, row.id),
      searched: (row) => row.id,
    },
    {
      title: "State",
      value: (row) => GRAVEST_FIRST.indexOf(row.state) - (row.problem ? 1.5 : 0),
      cell: (row) => stateLabel(row.state),
      searched: (row) => row.state,
      first: true,
    },
    {
      title: "Problem",
      value: (row) => row.problem,
      cell: (row) => row.problem && stateLabel("offline", row.problem),
      searched: (row) => row.problem ?? "",
      optional: true,
    },
    number("On disk", "disk_bytes", size, { hint: "What it really stores", optional: true }),
    number("Planned", "planned_bytes", size, { hint: "What it is to store", optional: true }),
    number("Cache", "cache", size),
    number("Whole", "whole_files", count, { hint: "Files that it holds whole" }),
    number("Coded", "coded_files", count, { hint: "Files that it holds a coded part of" }),
    number("Load", "load", gauge, { hint: "Its bandwidth that routes take", optional: true }),
    number("Users here", "presence", (share) => percent(share, 2), {
      hint: "Its share of all moving users",
      optional: true,
    }),
    number("Requests", "requests", count, { hint: "Ended here since the dashboard started" }),
    number("Served", "served", percent, { hint: "Of those requests" }),
  ],
  { pageSize: 10, empty: "No helper has been heard from." },
);

export function showHelpers({ helpers, details }) {
  const problems = helperProblems(details);
  table.show([...helpers.values()].map((row) => ({ ...row, problem: problems.get(row.id) ?? null })));
}
