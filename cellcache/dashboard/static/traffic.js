// What was really served and stored, and the files that are missed most.

import { el, figure, fill, parts } from "./dom.js";
import { count, plural, size } from "./format.js";
import { Table, number } from "./table.js";

const part = parts(document.getElementById("fleet"));

const missed = new Table(
  document.getElementById("missed"),
  [
    {
      title: "File",
      value: (row) => row.file,
      cell: (row) => el("span", { title: row.file }, row.file),
      searched: (row) => row.file,
    },
    number("Misses", "misses", count, { first: true }),
    number("Size", "size", size),
    number("Held by", "holders", count, { hint: "Helpers that are to hold some of it now" }),
  ],
  { pageSize: 5, empty: "No missed file has been reported." },
);

export function showTraffic({ overview: { traffic, storage } }) {
  const requests = plural(traffic.hits + traffic.misses, "request");
  fill(part.hits, figure(count(traffic.hits), `hits, of ${requests}`));
  fill(
    part.backhaul,
    figure(size(traffic.backhaul_bytes), `beside ${size(traffic.hit_bytes)} from caches`),
  );
  fill(part.disk, storageFigure(storage));
}

export function showMissed(state) {
  missed.show(state.missed);
}

/** What is on disk leads, if the helpers have disks. */
export function storageFigure({ disk_bytes, planned_bytes, stored_bytes, cache }) {
  const room = `of ${size(cache)}`;
  if (disk_bytes === null) {
    return figure(size(stored_bytes), `${planned_bytes === null ? "held" : "planned"}, ${room}`);
  }
  const planned = planned_bytes === null ? "," : `; ${size(planned_bytes)} planned,`;
  return figure(size(disk_bytes), `on disk${planned} ${room}`);
}
