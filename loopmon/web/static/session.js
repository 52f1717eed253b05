// Pages are the same for every reader. This asks who is reading, and makes the calls to the API.
"use strict";

const Server = (() => {
  const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`.replace(/([.?])\.$/, "$1");

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  async function answerTo(path, options) {
    let response;
    try {
      response = await fetch(`/api/v1/${path}`, options);
    } catch {
      throw new Error("The server does not answer.");
    }
    if (response.status === 401) throw new Error("The session has ended. Load the page again.");
    const answer = await response.json().catch(() => ({}));
    if (!response.ok) throw new Error(sentence(answer.error ?? "the server failed; see its log"));
    return answer;
  }

  const session = answerTo("session");

  // A POST where there is a body. It concerns the run that the page shows.
  async function call(path, body, query = {}) {
    const run = new URLSearchParams(location.search).get("run");
    const address = `${path}?${new URLSearchParams({ ...query, ...(run && { run }) })}`;
    if (!body) return answerTo(address);
    const headers = { "Content-Type": "application/json", "X-CSRF-Token": (await session).csrf_token };
    return answerTo(address, { method: "POST", headers, body: JSON.stringify(body) });
  }

  session.then(({ name, role, sign_in: signIn, notices }) => {
    const byId = (id) => document.getElementById(id);
    document.documentElement.classList.add(role);
    byId("notices").append(...notices.map((text) => element("p", { className: "notice" }, text)));
    byId("user").hidden = !signIn;
    byId("user").firstChild.textContent = `${name}, ${role}`;
    byId("sign-out").hidden = signIn !== "accounts";
    byId("sign-out").addEventListener("click", () =>
      call("sign-out", {}).finally(() => location.assign("/sign-in")));
  });

  // The browser would resolve a name of one or two dots, unless a space follows.
  const loopPath = (name, rest) => `loops/${encodeURIComponent(name.replace(/^\.\.?$/, "$& "))}/${rest}`;
  return { session, call, loopPath, element };
})();
