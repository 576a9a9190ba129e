// @ts-check
"use strict";

// A button with data-copy copies the field that it names.
document.addEventListener("click", async (/** @type {MouseEvent} */ event) => {
  const button = event.target;
  if (!(button instanceof HTMLButtonElement) || !button.dataset.copy) return;
  const field = document.getElementById(button.dataset.copy);
  if (!(field instanceof HTMLInputElement)) return;
  field.select();
  try {
    await navigator.clipboard.writeText(field.value);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Press Ctrl+C";
  }
});

/**
 * Replaces the page's live part with its present content. It waits while
 * someone is typing in it or pointing at a form, so that a button never moves
 * from under a hand.
 * @param {HTMLElement} live
 * @returns {Promise<void>}
 */
async function refresh(live) {
  const response = await fetch(location.href);
  if (response.status === 401) return location.reload();
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("live");
  const typed = [...live.querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
  if (!fresh || typed || live.querySelector("form:hover, form:focus-within, details[open]") || fresh.innerHTML === live.innerHTML) return;
  const focused = live.querySelector("a:focus")?.getAttribute("href");
  live.replaceChildren(...fresh.childNodes);
  [...live.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
}

/** @type {EventSource | undefined} */
let source;

/**
 * Listens only while the page is seen, since a browser has few connections to one host.
 * @returns {void}
 */
function listen() {
  const live = document.getElementById("live");
  source?.close();
  if (!live || document.hidden) return;
  source = new EventSource("/console/live?after=" + live.dataset.after);
  source.onmessage = () => refresh(live).catch(() => {}); // The next message tries again.
  source.onerror = () => source?.readyState === EventSource.CLOSED && setTimeout(listen, 5000);
}

document.addEventListener("visibilitychange", listen);
listen();
