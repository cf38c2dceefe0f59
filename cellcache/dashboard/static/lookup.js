// Where does this user get this file, and why?

import { Question } from "./api.js";
import { el, fill, link, parts } from "./dom.js";

const HELPFUL = ["routed", "spare", "given"];

const card = document.getElementById("lookup");
const part = parts(card);
const form = card.querySelector("form");
const { user, file } = form.elements;
const typed = () => ({ user: user.value, file: file.value });

const question = new Question("api/lookup", showAnswer);
const suggestions = new Question("api/suggestions", showSuggestions);
let isUntouched = true;

form.addEventListener("input", () => {
  isUntouched = false;
  suggestions.ask(typed());
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  history.replaceState(null, "", `#${new URLSearchParams(typed())}`);
  question.ask(typed());
});

export function openLookup(userId, fileId) {
  ask(userId, fileId);
  card.scrollIntoView({ block: "center" });
  user.focus({ preventScroll: true });
}

export function refreshLookup({ overview }) {
  part.hint.hidden = !overview.moving;
  if (isUntouched && overview.round) suggestions.ask(typed());
  if (card.checkVisibility()) question.repeat();
}

function ask(userId, fileId) {
  isUntouched = false;
  user.value = userId;
  file.value = fileId;
  question.ask(typed());
}

function showSuggestions({ users = [], files = [], example }) {
  fill(user.list, ...users.map((value) => el("option", { value })));
  fill(file.list, ...files.map((value) => el("option", { value })));
  if (isUntouched && example) ask(...example); // an example says more than a blank
}

function showAnswer({ error, moving, where, why, steps }) {
  const item = ({ helper, note, cause }, slot) =>
    el(
      "li",
      { className: HELPFUL.includes(cause) ? "gives" : "" },
      moving && `Slot ${slot + 1}: `,
      link({ helper }, helper),
      ` ${note}`,
    );
  const content = error
    ? [error]
    : [el("h3", {}, where), el("p", {}, why), el("ul", {}, ...steps.map(item))];
  fill(part.answer, el("div", { className: "answer" }, ...content));
}
