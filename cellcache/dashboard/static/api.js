// Talking to the dashboard's server.

const RETRY_MS = 1000;
const SILENCE_MS = 15000; // the overview holds the time, so a live server speaks every second

/** Call `onChanges` with the whole state, then with each change; `onLoss` if the server goes. */
export function follow(onChanges, onLoss) {
  let source, timer;

  function schedule(action, delay) {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function lose() {
    source.close();
    onLoss();
    schedule(connect, RETRY_MS);
  }

  function connect() {
    source?.close();
    clearTimeout(timer);
    // A browser allows six connections to one server, so hidden tabs give theirs up.
    if (document.hidden) return;
    source = new EventSource("api/events");
    source.onerror = lose;
    source.onmessage = (event) => {
      schedule(lose, SILENCE_MS);
      onChanges(JSON.parse(event.data));
    };
    schedule(lose, SILENCE_MS);
  }

  document.addEventListener("visibilitychange", connect);
  connect();
}

/** Keeps the answer to one question up to date. An answer to an earlier question is dropped. */
export class Question {
  #query = null;
  #waiting = null;

  constructor(path, onAnswer) {
    this.path = path;
    this.onAnswer = onAnswer;
  }

  /** Ask about something new, or with null, stop asking. */
  ask(parameters) {
    this.#query = parameters && new URLSearchParams({ ...parameters, lenient: "" });
    this.repeat();
  }

  async repeat() {
    const query = this.#query;
    if (!query || query === this.#waiting) return;
    this.#waiting = query;
    const answer = await fetch(`${this.path}?${query}`)
      .then((response) => response.json())
      .catch(() => ({ error: "The dashboard does not answer." }));
    if (query !== this.#query) return;
    this.#waiting = null;
    this.onAnswer(answer);
  }
}
