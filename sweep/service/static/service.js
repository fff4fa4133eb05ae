// Talking to the service. Whatever it or a user has written is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
}

// `fetch` refuses an address with a password in it, and the browser sends the token anyway.
export function address(path) {
  return Object.assign(new URL(path, new URL("..", import.meta.url)), { username: "", password: "" }).href;
}

// The answer, or an error that is fit to show.
export async function ask(method, path, body) {
  let answer;
  try {
    answer = await fetch(address(path), { method, body, headers: body ? { "Content-Type": "application/json" } : {} });
  } catch {
    throw new Error("The service does not answer. It may be restarting.");
  }
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `The service answered ${answer.status}.`), { status: answer.status });
}
