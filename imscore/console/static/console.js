// Keeps pages current and adds a few comforts. Every page works without it.
"use strict";

const POLL_MS = 500;
const $ = (selector) => document.querySelector(selector);
const parse = (html) => new DOMParser().parseFromString(html, "text/html");

// The token has become a cookie, and must not stay in the address bar of a projector.
const address = new URL(location);
for (const name of ["token", "done", "added", "updated"]) address.searchParams.delete(name);
history.replaceState(null, "", address);

// Live regions

/** Make `old` like `fresh` in place, so that focus, selection and open details stay. */
function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const key = (node) => node.nodeName + (node.getAttribute?.("id") ?? "");
  const wanted = new Set([...fresh.childNodes].map(key));
  for (const child of [...old.childNodes]) if (!wanted.has(key(child))) child.remove();
  let next = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    while (next?.nodeType === Node.TEXT_NODE && child.nodeType !== Node.TEXT_NODE) {
      next = next.nextSibling;
      (next?.previousSibling ?? old.lastChild).remove();
    }
    if (next && key(next) === key(child)) {
      if (!next.isEqualNode(child)) morph(next, child);
      next = next.nextSibling;
    } else {
      old.insertBefore(child, next);
    }
  }
  while (next && old.lastChild !== next) old.lastChild.remove();
  next?.remove();
}

function show(page) {
  const ladder = $("#ladder");
  const call = ladder?.dataset.call;
  const atEnd = ladder && ladder.scrollHeight - ladder.scrollTop - ladder.clientHeight < 60;
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (fresh) morph(region, fresh);
  }
  document.title = page.title;
  document.body.dataset.version = page.body.dataset.version;
  if (ladder?.dataset.call !== call) $("#message").replaceChildren();
  if (atEnd && !$(".message")) ladder.scrollTop = ladder.scrollHeight;
  markChosen();
}

/** `asked` is for what the user waits for, which the core never puts off. */
async function refresh(asked) {
  const url = location.href;
  let trouble = "";
  try {
    const headers = asked ? {} : { "X-Refresh": document.body.dataset.version || "any" };
    const response = await fetch(url, { headers, signal: AbortSignal.timeout(10000) });
    const page = parse(await response.text());
    if (response.status === 401) trouble = "You are signed out. Reload the page to sign in.";
    else if (!response.ok) trouble = page.querySelector("[role=alert]")?.textContent ?? "Failed.";
    else if (response.status === 200 && url === location.href) show(page);
  } catch {
    trouble = "imscore does not answer. This page goes on when it is back.";
  }
  if ($("#offline").textContent !== trouble) $("#offline").textContent = trouble;
  $("#offline").hidden = !trouble;
}

async function poll() {
  if (!document.hidden) await refresh(false);
  setTimeout(poll, POLL_MS * (0.8 + 0.4 * Math.random())); // so that no tab always comes second
}

if ($("[data-live]")) setTimeout(poll, POLL_MS);

$("[data-search]")?.addEventListener("input", (event) => {
  history.replaceState(null, "", "?" + new URLSearchParams(new FormData(event.currentTarget)));
  refresh(true);
});

// The ladder

let lastChosen = null;

function markChosen() {
  $(".arrow.chosen")?.classList.remove("chosen");
  $(`#hop-${$(".message")?.dataset.hop}`)?.classList.add("chosen");
}

async function choose(arrow) {
  lastChosen = arrow;
  const response = await fetch(arrow.getAttribute("href").replace("?", "/message?"));
  const panel = parse(await response.text()).querySelector(".message");
  if (panel && lastChosen === arrow) $("#message").replaceChildren(panel);
  $("aside").scrollTop = 0;
  markChosen();
}

function closeMessage() {
  $(".arrow.chosen")?.focus();
  $("#message")?.replaceChildren();
  markChosen();
}

markChosen();

addEventListener("keydown", (event) => {
  if (event.key === "Escape") closeMessage();
  const step = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 }[event.key];
  const here = event.target.closest?.("a.arrow");
  if (!step || !here || event.altKey || event.metaKey) return;
  const arrows = [...document.querySelectorAll("a.arrow")];
  const arrow = arrows[arrows.indexOf(here) + step];
  event.preventDefault();
  if (arrow) {
    arrow.focus();
    choose(arrow);
  }
});

addEventListener("click", async (event) => {
  const target = event.target.closest?.("a.arrow, [data-close], [data-copy]");
  if (!target || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (target.matches("a.arrow")) {
    target.focus();
    choose(target);
  } else if (target.matches("[data-close]")) {
    closeMessage();
  } else {
    getSelection().selectAllChildren(target.previousElementSibling);
    // Beyond localhost, plain HTTP has no clipboard API.
    if (navigator.clipboard) await navigator.clipboard.writeText(String(getSelection()));
    else document.execCommand("copy");
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = "Copy"), 1500);
  }
});

// Forms

addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

addEventListener("input", ({ target }) => {
  if (target.dataset.ticks) target.form.elements[target.dataset.ticks].checked = !!target.value;
});

const editor = $(".editor textarea");
editor?.addEventListener("input", () => {
  const numbers = $(".numbers");
  const count = editor.value.split("\n").length;
  while (numbers.children.length > count) numbers.lastElementChild.remove();
  while (numbers.children.length < count) {
    numbers.appendChild(document.createElement("div")).textContent = numbers.children.length;
  }
  editor.rows = count + 1;
});
if (editor?.dataset.line) {
  const lines = editor.value.split("\n").slice(0, editor.dataset.line);
  const end = lines.join("\n").length;
  editor.focus({ preventScroll: true });
  editor.setSelectionRange(end - lines.at(-1).trimStart().length, end);
  $(".numbers .wrong")?.scrollIntoView({ block: "center" });
}
