// The buttons of a job's page.
import { endWith, refresh } from "./live.js";
import { address, ask, byId, notify } from "./service.js";

const job = `jobs/${byId("actions").dataset.job}`;

const ACTIONS = {
  async cancel() {
    await ask("POST", `${job}/cancel`);
    await refresh();
  },
  async resume() {
    await ask("POST", "jobs", await (await ask("GET", `${job}/job.txt`)).blob());
    await refresh();
  },
  async delete() {
    if (!confirm("Delete this job and its result, for everyone who uses this service?")) return;
    await endWith(() => ask("DELETE", job));
    location.assign(address("./"));
  },
};

document.addEventListener("click", async ({ target }) => {
  if (!target.matches("#actions button")) return;
  target.disabled = true;
  notify("");
  await ACTIONS[target.id]().catch((error) => {
    notify(error.message);
    byId("notice").scrollIntoView({ block: "nearest" });
  });
  target.disabled = false;
});
