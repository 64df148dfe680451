// The server's events, through one connection that all tabs share: a browser allows only six to a server.

const NAMES = ["snapshot", "patch", "audio"];

export function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

// Calls `handle(name, text)` for each event of `path`, and with "error" when the server is gone. Returns how to stop.
export function follow(path, handle) {
  if (!globalThis.SharedWorker) return connect(path, handle);
  const worker = new SharedWorker("relay.js", { type: "module" });
  const begin = () => worker.port.postMessage(path);
  const end = () => worker.port.postMessage(null);
  const resume = (event) => event.persisted && begin();
  worker.port.onmessage = ({ data }) => handle(...data);
  let stop = () => {
    end();
    worker.port.onmessage = null;
    worker.port.close();
    removeEventListener("pagehide", end);
    removeEventListener("pageshow", resume);
  };
  worker.onerror = () => (stop = connect(path, handle)); // this browser has no shared workers that are modules
  addEventListener("pagehide", end);
  addEventListener("pageshow", resume);
  begin();
  return () => stop();
}

export function connect(path, handle) {
  const events = new EventSource(path); // it reconnects by itself
  for (const name of NAMES) events.addEventListener(name, (event) => handle(name, event.data));
  events.onerror = () => handle("error", "null");
  return () => events.close();
}
