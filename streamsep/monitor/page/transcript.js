// Who said what. Only the lines of the stream that is shown have its talkers' colours.

import { arrange, element, html, setText } from "./dom.js";
import { clock, coloured, onStream, person } from "./tracks.js";

const MOST_HELD = 2000; // lines that have left the snapshot, and stay while someone reads back
const RESTARTED = "The stream restarted here. Times and numbers begin again, so a number may now be someone else's.";
const FOREIGN = "These lines are not of the stream that is shown, so their times and numbers need not match it.";

export function showTranscript(transcript, stream, isBySpeaker) {
  const list = element("words");
  element("transcript").hidden = !transcript;
  const { lines = [], note = "" } = transcript ?? {};
  const isForeign = stream && lines.length && !lines.some((line) => line.stream === stream);
  setText(element("no-words"), isForeign ? FOREIGN : note);

  const keys = lines.flatMap((line, index) => {
    const key = JSON.stringify({ ...line, isCurrent: line.stream === stream, who: whose(line, stream, isBySpeaker) });
    const hasRestarted = index && lines[index - 1].stream !== line.stream;
    return hasRestarted ? [JSON.stringify({ divider: line.stream }), key] : [key];
  });
  const shown = [...list.children];
  const isSelected = !getSelection().isCollapsed && getSelection().containsNode(list, true);
  const isFollowing = !isSelected && list.scrollTop + list.clientHeight >= list.scrollHeight - 8;
  const left = isFollowing ? 0 : Math.max(shown.findIndex((item) => item.key === keys[0]), 0);
  const held = shown.slice(Math.max(left - MOST_HELD, 0), left).map((item) => item.key);
  const anchor = shown.find((item) => item.offsetTop >= list.scrollTop);
  const before = anchor?.offsetTop;

  const items = arrange(list, [...held, ...keys], (key) => makeItem(JSON.parse(key)));
  if (items.length === shown.length && items.every((item, index) => item === shown[index])) return;
  if (isFollowing || !anchor?.isConnected) list.scrollTop = list.scrollHeight;
  else if (anchor.offsetTop !== before) list.scrollTop += anchor.offsetTop - before;
}

function whose({ speaker, label, stream }, shownStream, isBySpeaker) {
  const own = onStream(label ?? speaker);
  return person(own, speaker === own || (stream === shownStream && isBySpeaker), label ? speaker : "");
}

function makeItem({ divider, who, start, words, isCurrent }) {
  if (divider !== undefined) return html("li", "divider", RESTARTED);
  const item = html("li", isCurrent ? "" : "other");
  const said = Object.assign(html("span", "said", words), { dir: "auto" });
  const name = Object.assign(html("span", "name", who.name), { dir: "auto" });
  item.append(html("span", "when", clock(start)), name, said);
  return isCurrent ? coloured(item, who) : item;
}
