// Keeps the parts of a page that are marked `data-live` as the service would now write them.
import { ask, byId, notify } from "./service.js";

const BUSY = 500; // milliseconds between looks while this page's job is active
const IDLE = 3000; // and otherwise, since others may submit, resume or delete

let isSilent = false;
let hasEnded = false;
let turns = Promise.resolve();

// Looks and deletions take turns, so that no look asks for a job that this page is deleting.
function inTurn(task) {
  const own = turns.then(task);
  turns = own.catch(() => {});
  return own;
}

export const refresh = () => inTurn(look);

// Once the action has succeeded, there is nothing more to look at.
export const endWith = (action) => inTurn(() => action().then(() => (hasEnded = true)));

async function look() {
  if (hasEnded) return;
  try {
    const text = await (await ask("GET", location.origin + location.pathname)).text();
    for (const part of new DOMParser().parseFromString(text, "text/html").querySelectorAll("[data-live]")) {
      const shown = byId(part.id);
      // Compared as it was sent, so that what the reader has opened or selected stays.
      if (part.outerHTML === sent.get(part.id)) continue;
      sent.set(part.id, part.outerHTML);
      shown.replaceWith(part);
    }
    if (isSilent) notify("");
    isSilent = false;
  } catch (error) {
    isSilent = true;
    notify(error.status === 404 ? "This job has been deleted." : error.message);
  }
}

async function follow() {
  if (!document.hidden) await refresh();
  setTimeout(follow, document.querySelector("[data-active]") ? BUSY : IDLE);
}

const sent = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.outerHTML]));
setTimeout(follow, BUSY);
addEventListener("pageshow", () => (hasEnded = false)); // the reader has come back
