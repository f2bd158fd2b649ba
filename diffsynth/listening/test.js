"use strict";
// Runs the test in #test. Every answer is stored at once, so that a reload loses nothing.

const $ = (id) => document.getElementById(id);
const test = JSON.parse($("test").textContent);
const COLUMNS = ["test", "listener", "trial", "phase", "stimuli", "response", "rt_ms", "time"];
const HEARD_TO_THE_END = ["ab", "mos"].includes(test.task); // the others may be answered early

let listener, order, answers, audio, onsetMs, timers = [], sources = [];
const buffers = new Map();

function stored(key, value) {
  try {
    if (value === undefined) return JSON.parse(localStorage.getItem(`${test.name}/${key}`));
    localStorage.setItem(`${test.name}/${key}`, JSON.stringify(value));
  } catch {
    $("notice").textContent = "This browser cannot store answers, so do not reload the page.";
  }
}

// A linear congruential generator, seeded with the FNV-1a hash of a text.
function randomFrom(text) {
  let state = 2166136261;
  for (const byte of new TextEncoder().encode(text)) state = Math.imul(state ^ byte, 16777619);
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

function shuffled(items, random) {
  const result = [...items];
  for (let last = result.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [result[last], result[other]] = [result[other], result[last]];
  }
  return result;
}

// Practice, then blocks that each hold every trial once. No trial follows itself.
function orderFor(name) {
  const random = randomFrom(`${name}/${test.seed}/${test.name}`);
  const pool = shuffled(test.trials, random);
  const trials = Array.from({ length: test.practice }, (_, n) => pool[n % pool.length]);
  for (let repeat = 0; repeat < test.repeats; repeat++) {
    const block = shuffled(test.trials, random);
    if (block[0] === trials.at(-1)) block.push(block.shift());
    trials.push(...block);
  }
  return trials;
}

function show(screen) {
  for (const id of ["welcome", "pause", "trial", "end"]) $(id).hidden = id !== screen;
  $("tools").hidden = screen === "welcome";
}

function pause(text) {
  $("pause-text").textContent = text;
  show("pause");
  $("continue").focus();
}

function enable(on) {
  for (const button of $("choices").children) button.disabled = !on;
}

function silence() {
  timers.splice(0).forEach(clearTimeout);
  sources.splice(0).forEach((source) => source.stop());
  enable(false);
}

async function decoded(code) {
  if (!buffers.has(code)) {
    const bytes = Uint8Array.from(atob(test.sounds[code].split(",")[1]), (c) => c.charCodeAt(0));
    buffers.set(code, await audio.decodeAudioData(bytes.buffer));
  }
  return buffers.get(code);
}

async function play() {
  const done = answers.length - test.practice, total = order.length - test.practice;
  $("count").textContent = done < 0
    ? `Practice ${answers.length + 1} of ${test.practice}` : `${done + 1} of ${total}`;
  Object.assign($("progress"), { max: total, value: Math.max(done, 0) });
  $("playing").textContent = "";
  show("trial");
  audio ??= new AudioContext();
  await audio.resume();
  const sounds = await Promise.all(order[answers.length].map(decoded));
  const now = audio.currentTime, nowMs = performance.now();
  const after = (seconds, action) => timers.push(setTimeout(action, 1000 * seconds));
  let end = 0, onset;
  for (const [place, buffer] of sounds.entries()) {
    onset = end + test.lead_s;
    end = onset + buffer.duration;
    const source = new AudioBufferSourceNode(audio, { buffer });
    source.connect(audio.destination);
    source.start(now + onset);
    sources.push(source);
    const name = sounds.length > 1 ? ["First", "Second", "Last"][place] : "Listen";
    after(onset, () => ($("playing").textContent = name));
    after(end, () => ($("playing").textContent = ""));
  }
  onset += audio.outputLatency || 0;
  onsetMs = nowMs + 1000 * onset;
  after(HEARD_TO_THE_END ? end : onset, () => enable(true));
}

function answer(response) {
  const rtMs = Math.max(0, Math.round(performance.now() - onsetMs));
  silence();
  const phase = answers.length < test.practice ? "practice" : "test";
  const heard = order[answers.length].join(" ");
  const time = new Date().toISOString();
  answers.push([test.name, listener, answers.length + 1, phase, heard, response, rtMs, time]);
  stored(`answers/${listener}`, answers);
  if (answers.length === order.length) {
    show("end");
    save();
  } else if (answers.length === test.practice) {
    pause("That was the practice. The test starts now.");
  } else {
    play();
  }
}

function save() {
  // An apostrophe keeps a spreadsheet from taking text for a formula; our reader removes it.
  const cell = (value) => `"${`${value}`.replace(/^'*[=+@-]/, "'$&").replaceAll('"', '""')}"`;
  const text = [COLUMNS, ...answers].map((row) => row.map(cell).join(",") + "\n").join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = $("file").textContent;
  link.click();
}

function begin(name) {
  listener = name;
  order = orderFor(name);
  answers = stored(`answers/${name}`) || [];
  stored("listener", name);
  $("file").textContent = `${name.replace(/[^\p{L}\p{N}-]+/gu, "_")}_${test.name}.csv`;
  if (answers.length === order.length) show("end");
  else if (answers.length) pause(`Welcome back, ${name}. Your ${answers.length} answers are kept.`);
  else pause(test.practice ? "First, some practice." : "The test starts now.");
}

$("instructions").textContent = test.instructions;
$("question").textContent = test.question;
for (const [place, [response, text]] of test.choices.entries()) {
  const button = document.createElement("button");
  button.append(text);
  if (test.choices.length < 10) {
    button.append(Object.assign(document.createElement("kbd"), { textContent: `key ${place + 1}` }));
  }
  Object.assign(button, { disabled: true, value: response, onclick: () => answer(response) });
  $("choices").append(button);
}
document.onkeydown = (event) => {
  if ($("trial").hidden || event.repeat || test.choices.length > 9) return;
  $("choices").children[Number(event.key) - 1]?.click();
};
$("welcome").onsubmit = (event) => {
  event.preventDefault();
  begin($("listener").value.trim());
};
$("continue").onclick = play;
$("save").onclick = save;
$("other").onclick = () => {
  silence();
  stored("listener", null);
  $("listener").value = "";
  show("welcome");
};

const invited = new URLSearchParams(location.search).get("listener");
const last = stored("listener");
$("listener").value = invited ?? "";
if (last && (!invited || invited === last)) begin(last);
else show("welcome");
