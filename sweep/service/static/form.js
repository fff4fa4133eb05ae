// The form. The service reviews it after each change, and answers with the rows, the mistakes and the job.
import { parameterRow, showChosenFields, startRow, stateRow } from "./rows.js";
import { address, ask, byId, element } from "./service.js";

const PAUSE = 350; // milliseconds without a key, after which the form is reviewed
const DRAFT = "sweep-form"; // kept for this tab, so that a job can be changed and sent again

const form = document.querySelector("form");
const control = (key) => form.elements.namedItem(key);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

// Every text that has been typed, also for a name that is for the moment not in the equations.
let texts = JSON.parse(sessionStorage.getItem(DRAFT)) ?? {};
let touched = new Set();
let isSubmitted = false;
let edits = 0;
let reviews = Promise.resolve();
let timer;

function restore(controls) {
  for (const own of controls) {
    if (!(own.name in texts)) continue;
    if (own.type === "checkbox" || own.type === "radio") own.checked = texts[own.name] === own.value;
    else own.value = texts[own.name];
  }
}

// Rows are made again only when the names change, so that a field keeps the focus.
function setRows(id, names, makeRow) {
  const rows = byId(id);
  if (rows.dataset.names === names.join()) return false;
  rows.dataset.names = names.join();
  rows.replaceChildren(...names.map(makeRow));
  restore(rows.querySelectorAll("[name]"));
  return true;
}

function arrange() {
  showChosenFields(form);
  byId("starts").hidden = control("map").value !== "grid";
  byId("sample").hidden = control("map").value !== "sample";
}

// A message may end in an excerpt with a caret under the mistake.
function mistake(key, message) {
  const [words, ...excerpt] = message.split("\n");
  const lines = excerpt.map((line) => line.replace(/^ {4}/, "")).join("\n");
  return element("div", { className: "error", id: `error-${key}`, role: "alert" }, words, lines && element("pre", {}, lines));
}

// An empty field is no mistake until it has been typed in, or the form has been submitted.
function showErrors(errors) {
  for (const shown of form.querySelectorAll(".error")) shown.remove();
  for (const own of form.elements) for (const name of ["aria-invalid", "aria-describedby"]) own.removeAttribute(name);
  for (const [key, message] of Object.entries(errors)) {
    const own = control(key)?.closest ? control(key) : control("job");
    if (!(isSubmitted || touched.has(key) || own.value || own.name === "job")) continue;
    own.setAttribute("aria-invalid", "true");
    own.setAttribute("aria-describedby", `error-${key}`);
    own.closest(".row, .field").append(mistake(key, message));
    if (own.closest("#more") || /forcing_period|`parameters`/.test(message)) byId("more").open = true;
  }
}

// Whether there are new rows, of which the service has not yet heard.
function show({ states, parameters, reading = "", warnings = [], defaults = {}, errors, job, points, starts }) {
  const made = states ? [setRows("states", states, stateRow), setRows("parameters", parameters, parameterRow), setRows("starts", states, startRow)] : [];
  if (states) {
    byId("rest").hidden = false;
    for (const own of byId("rest").querySelectorAll("input")) own.placeholder = defaults[own.name] ?? "";
  }
  byId("reading").textContent = reading;
  byId("understood").hidden = !reading;
  byId("warnings").replaceChildren(...warnings.map((text) => element("p", { className: "warning" }, text)));
  if (warnings.some((text) => /`(parameters|domain)`/.test(text))) byId("more").open = true;
  const size = job && `${starts ? `${counted(starts, "start")} at ` : ""}${counted(points, "parameter point")}`;
  byId("size").textContent = size || "";
  arrange();
  showErrors(errors);
  return made.includes(true);
}

async function send(fields) {
  try {
    return await (await ask("POST", "form", JSON.stringify(fields))).json();
  } catch (error) {
    return { errors: { job: error.message } };
  }
}

// One at a time, and an answer about a form that has since been changed is dropped.
function inTurn(task) {
  clearTimeout(timer);
  const edit = ++edits;
  form.ariaBusy = "true";
  reviews = reviews.then(async () => {
    const answer = edit === edits && (await task(() => edit === edits));
    if (edit === edits) form.ariaBusy = "false";
    return answer;
  });
  return reviews;
}

async function reviewed(isCurrent) {
  sessionStorage.setItem(DRAFT, JSON.stringify(texts));
  const answer = await send(Object.fromEntries(new FormData(form)));
  if (!isCurrent()) return undefined;
  return show(answer) ? reviewed(isCurrent) : answer;
}

async function picked(example, isCurrent) {
  const answer = example ? await send({ example }) : { filled: {}, errors: {} };
  if (!isCurrent()) return;
  if (!answer.filled) return show(answer);
  [texts, touched, isSubmitted] = [answer.filled, new Set(), false];
  form.reset();
  restore(form.elements);
  byId("rest").hidden = true;
  show(answer);
  sessionStorage.setItem(DRAFT, JSON.stringify(texts));
}

function edited(target) {
  if (target.name === "example") return inTurn((isCurrent) => picked(target.value, isCurrent));
  texts[target.name] = target.type === "checkbox" && !target.checked ? "" : target.value;
  touched.add(target.name);
  arrange();
  edits++;
  form.ariaBusy = "true";
  clearTimeout(timer);
  timer = setTimeout(() => inTurn(reviewed), PAUSE);
}

form.addEventListener("input", ({ target }) => target.matches("select") || edited(target));
form.addEventListener("change", ({ target }) => target.matches("select") && edited(target));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  isSubmitted = control("job").disabled = true;
  try {
    await reviews; // an example may be on its way
    const answer = await inTurn(reviewed);
    if (!answer?.job) return form.querySelector("[aria-invalid]")?.focus();
    const { id } = await (await ask("POST", "jobs", JSON.stringify(answer.job))).json();
    location.assign(address(`jobs/${id}/page`));
  } catch (error) {
    showErrors({ job: error.message });
  } finally {
    control("job").disabled = false;
  }
});

restore(form.elements);
if (control("equations").value) inTurn(reviewed);
