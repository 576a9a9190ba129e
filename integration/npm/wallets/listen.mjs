import { once } from "node:events";
import { createServer } from "node:http";

/**
 * Serves HTTP on a free port of loopback.
 * @param {import("node:http").RequestListener} handler
 * @returns {Promise<string>} The server's URL.
 */
export async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}/`;
}
