// A table that sorts, searches and pages, and that changes under the reader without losing focus.

import { el, fill } from "./dom.js";
import { count } from "./format.js";

const collator = new Intl.Collator("en", { numeric: true });

/** Return the column of a row's figure. */
export const number = (title, field, format, more) => ({
  title,
  value: (row) => row[field],
  cell: (row) => format(row[field]),
  numeric: true,
  ...more,
});

/**
 * A column has a `title`, a `value(row)` to sort by, and a `cell(row)` to show. It may also have:
 *
 *   searched(row)  the text that the card's search field looks in
 *   hint           what the title means
 *   numeric        set to the right, and sorted from the largest
 *   optional       left out while all its values are null
 *   first          the table starts sorted by it
 */
export class Table {
  #rows = [];
  #page = 0;
  #head = el("tr");
  #body = el("tbody");
  #range = el("span");
  #back = el("button", { ariaLabel: "Previous page", onclick: () => this.#turn(-1) }, "←");
  #forward = el("button", { ariaLabel: "Next page", onclick: () => this.#turn(1) }, "→");

  constructor(card, columns, { pageSize, empty }) {
    Object.assign(this, { columns, pageSize, empty });
    this.search = card.querySelector("input[type=search]");
    this.search.addEventListener("input", () => this.#turn(-this.#page));
    this.#sortBy(columns.find((column) => column.first));
    this.#head.append(...columns.map((column) => this.#heading(column)));
    const name = card.querySelector("h2").firstChild.textContent.trim();
    const table = el("table", { ariaLabel: name }, el("thead", {}, this.#head), this.#body);
    card.append(
      el("div", { className: "scroll" }, table),
      el("div", { className: "pager facts" }, this.#range, this.#back, this.#forward),
    );
    this.#draw();
  }

  show(rows) {
    this.#rows = rows;
    this.#draw();
  }

  reset() {
    this.search.value = "";
    this.#page = 0;
    this.show([]);
  }

  #heading(column) {
    const onclick = () => {
      this.#sortBy(column);
      this.#turn(-this.#page);
    };
    const button = el("button", { onclick, title: column.hint ?? "" }, column.title);
    return el("th", { scope: "col", className: column.numeric ? "number" : "" }, button);
  }

  #sortBy(column) {
    this.descending = column === this.sorted ? !this.descending : Boolean(column.numeric);
    this.sorted = column;
  }

  #turn(pages) {
    this.#page += pages;
    this.#draw();
  }

  #found() {
    const wanted = this.search.value.trim().toLowerCase();
    const searched = this.columns.filter((column) => column.searched);
    const matches = (row) =>
      searched.some((column) => column.searched(row).toLowerCase().includes(wanted));
    const { value } = this.sorted;
    const compare = (a, b) =>
      typeof (a ?? b) === "string" ? collator.compare(a ?? "", b ?? "") : (a ?? -1) - (b ?? -1);
    const sign = this.descending ? -1 : 1;
    return this.#rows.filter(matches).sort((a, b) => sign * compare(value(a), value(b)));
  }

  #draw() {
    const found = this.#found();
    const lastPage = Math.max(0, Math.ceil(found.length / this.pageSize) - 1);
    this.#page = Math.min(this.#page, lastPage);
    const start = this.#page * this.pageSize;
    const shown = found.slice(start, start + this.pageSize);

    while (this.#body.rows.length > shown.length) this.#body.deleteRow(-1);
    while (this.#body.rows.length < shown.length) {
      const cells = [...this.#head.cells].map(({ className }) => el("td", { className }));
      this.#body.append(el("tr", {}, ...cells));
    }
    this.columns.forEach((column, index) => {
      const heading = this.#head.cells[index];
      const order = this.descending ? "descending" : "ascending";
      heading.ariaSort = column === this.sorted ? order : null;
      heading.hidden =
        Boolean(column.optional) && this.#rows.every((row) => column.value(row) === null);
      shown.forEach((row, line) => {
        const cell = this.#body.rows[line].cells[index];
        cell.hidden = heading.hidden;
        fill(cell, column.cell(row));
      });
    });

    const range = `${count(start + 1)}–${count(start + shown.length)} of ${count(found.length)}`;
    fill(this.#range, found.length ? range : this.search.value ? "Nothing matches." : this.empty);
    this.#back.hidden = this.#forward.hidden = lastPage === 0;
    this.#back.disabled = this.#page === 0;
    this.#forward.disabled = this.#page === lastPage;
  }
}
