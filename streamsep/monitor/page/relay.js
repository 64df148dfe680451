// The worker that all tabs share. A tab posts the path that it wants to follow, or null to stop.

import { connect } from "./events.js";

const streams = new Map(); // by path: the tabs that follow it, and how to stop

function join(path, port) {
  const stream = streams.get(path) ?? { ports: new Set() };
  streams.set(path, stream);
  stream.ports.add(port);
  if (stream.stop && path !== "events") return;
  stream.stop?.(); // a new tab needs the whole snapshot, which a new connection begins with
  stream.stop = connect(path, (...event) => stream.ports.forEach((each) => each.postMessage(event)));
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
