// The worker that all tabs share. A tab posts the path that it wants to follow, or null to stop.

import { connect } from "./events.js";

const KEPT = ["state", "status", "conversation", "words"];
const streams = new Map(); // by path: the tabs that follow it, and the latest of the KEPT events for a new one

function join(path, port) {
  if (!streams.has(path)) {
    const stream = { ports: new Set(), latest: new Map() };
    stream.stop = connect(path, (name, text) => {
      if (name === "error") stream.latest.clear();
      if (name === "state" && JSON.parse(text).stream !== stream.id) {
        stream.id = JSON.parse(text).stream;
        for (const stale of ["status", "conversation"]) stream.latest.delete(stale);
      }
      if (KEPT.includes(name)) stream.latest.set(name, text);
      for (const each of stream.ports) each.postMessage([name, text]);
    });
    streams.set(path, stream);
  }
  streams.get(path).ports.add(port);
  for (const event of streams.get(path).latest) port.postMessage(event);
}

function leave(port) {
  for (const [path, stream] of streams) {
    if (stream.ports.delete(port) && !stream.ports.size) {
      stream.stop();
      streams.delete(path);
    }
  }
}

onconnect = ({ ports: [port] }) => {
  port.onmessage = ({ data: path }) => (path === null ? leave(port) : join(path, port));
};
