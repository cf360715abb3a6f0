// Signs in, and shows the page that the address names after its "#".

import { Refusal, dropToken, get, hasToken, keepToken, request } from "./api.js";
import { button, card, html, link, note, problem } from "./dom.js";
import { filesPage } from "./files.js";
import { overview } from "./overview.js";
import { streamPage } from "./stream.js";

/** @typedef {import("./api.js").Server} Server */

const REFRESH_MS = 60e3;
const [main] = document.getElementsByTagName("main");
const [nav] = document.getElementsByTagName("nav");
let latest = 0; // an answer that comes late must not replace a newer page

/** @param {unknown} [failure] */
function signOut(failure) {
  dropToken();
  latest++;
  const token = html("input", { type: "password", required: "", autocomplete: "current-password" });
  const form = html("form", { class: "card sign-in" }, html("h1", {}, "Sign in"),
    html("label", {}, "Token", token), html("button", {}, "Sign in"),
    failure ? problem(failure) : "",
    note("To make one, run on the server: ", html("code", {}, "harrow token add NAME --role read")));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    keepToken(token.value);
    show();
  });
  nav.replaceChildren();
  main.replaceChildren(form);
  token.focus();
}

/** @param {Server} server */
const menu = ({ token, version }) => [
  link([], "Overview"), token.stream === "*" ? link(["report"], "Reliability report") : "",
  html("span", {}, `backupd ${version} · ${token.name} (${token.role})`),
  button("Sign out", signOut)];

async function reportPage() {
  const report = await (await request("v1/reliability.html")).text();
  return [html("iframe", { title: "Reliability report", sandbox: "", srcdoc: report })];
}

/** @param {Server} server */
function page(server) {
  const [kind, name = "", path = ""] = location.hash.slice(1).split("/").map(decodeURIComponent);
  if (kind === "stream") return streamPage(server, name);
  if (kind === "files") return filesPage(name, path);
  return kind === "report" ? reportPage() : overview(server);
}

async function show() {
  if (!hasToken()) return signOut();
  const turn = ++latest;
  /** @type {Server | undefined} */
  let server;
  try {
    server = /** @type {Server} */ (await get("v1/server"));
    if (turn === latest) nav.replaceChildren(...menu(server));
    const parts = await page(server);
    if (turn === latest) main.replaceChildren(...parts);
  } catch (failure) {
    if (turn !== latest) return;
    const code = failure instanceof Refusal ? failure.code : 0;
    if (code === 401 || (code === 403 && !server)) return signOut(failure);
    main.replaceChildren(card(code ? "This cannot be shown" : "The server cannot be reached",
      problem(failure), button("Try again", show)));
  }
}

function navigate() {
  main.replaceChildren(note("Loading…"));
  show();
}

addEventListener("hashchange", navigate);
setInterval(() => {
  if (hasToken() && !location.hash && !document.hidden) show();
}, REFRESH_MS);
navigate();
