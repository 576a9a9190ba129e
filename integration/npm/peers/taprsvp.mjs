import { generateUUID, TapAgent } from "@taprsvp/agent";

export async function create() {
  // On Node 20 the package loads only if it takes its first call for a browser's.
  globalThis.window = {};
  await generateUUID().catch(() => {});
  delete globalThis.window;
  const agent = await TapAgent.create();
  return {
    did: agent.did,
    pack: async (message) => (await agent.pack(message)).message,
    unpack: async (envelope) => ({ message: await agent.unpack(envelope), proof: "signed" }),
  };
}
