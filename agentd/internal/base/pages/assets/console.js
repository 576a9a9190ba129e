// @ts-check
"use strict";

const main = /** @type {HTMLElement} */ (document.getElementById("main"));

/**
 * Returns what a page says and what its forms are bound to, less what is said only once.
 * @param {HTMLElement} content
 * @returns {string}
 */
function gist(content) {
  const copy = /** @type {HTMLElement} */ (content.cloneNode(true));
  copy.querySelectorAll("[data-passing]").forEach((passing) => passing.remove());
  const bound = [...copy.querySelectorAll("input[name=shown]")].map((input) => input.getAttribute("value"));
  return copy.textContent + bound.join();
}

let shown = gist(main);

/**
 * Looks at the page's present content. Where there is or would be a button, nothing is
 * replaced, since no browser can tell where a finger is about to land: a notice offers the rest.
 * @returns {Promise<void>}
 */
async function look() {
  const response = await fetch(location.href);
  if (response.status === 401) return announce("Your session has ended.", "Sign in");
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("main");
  if (!response.ok || !fresh || gist(fresh) === shown) return;
  if (main.querySelector("button, .button, details[open], :focus") || fresh.querySelector("button")) {
    return announce("There is something new.", "Show it");
  }
  shown = gist(fresh);
  main.replaceChildren(...fresh.childNodes);
}

/**
 * Shows the notice, which floats and so moves nothing, and stops listening.
 * @param {string} text
 * @param {string} offer
 * @returns {void}
 */
function announce(text, offer) {
  const address = new URL(location.href);
  address.searchParams.delete("done");
  address.hash = "";
  const link = Object.assign(document.createElement("a"), { href: address.href, textContent: offer });
  document.getElementById("news")?.replaceChildren(text + " ", link);
  delete main.dataset.after;
  listen();
}

/** @type {EventSource | undefined} */
let source;

/**
 * Listens only while the page is seen, since a browser has few connections to one host.
 * @returns {void}
 */
function listen() {
  source?.close();
  if (!main.dataset.after || document.hidden) return;
  source = new EventSource("/console/live?after=" + main.dataset.after);
  source.onmessage = () => look().catch(() => {}); // The next message tries again.
  source.onerror = () => {
    if (source?.readyState !== EventSource.CLOSED) return;
    look().catch(() => {});
    setTimeout(listen, 5000);
  };
}

document.addEventListener("visibilitychange", listen);
addEventListener("pagehide", () => source?.close());
listen();

// A double click sends a form once. The node would refuse the second, and show that in place of the first's result.
let sent = -Infinity;
document.addEventListener("submit", (event) => {
  if (!(event.target instanceof HTMLFormElement) || event.target.method !== "post") return;
  if (event.timeStamp - sent < 2000) event.preventDefault();
  else sent = event.timeStamp;
});
