import { createAgent } from "@veramo/core";
import { DIDComm } from "@veramo/did-comm";
import { DIDManager, MemoryDIDStore } from "@veramo/did-manager";
import { getDidKeyResolver, KeyDIDProvider } from "@veramo/did-provider-key";
import { DIDResolverPlugin } from "@veramo/did-resolver";
import { KeyManager, MemoryKeyStore, MemoryPrivateKeyStore } from "@veramo/key-manager";
import { KeyManagementSystem } from "@veramo/kms-local";

export async function create() {
  const agent = createAgent({
    plugins: [
      new KeyManager({ store: new MemoryKeyStore(), kms: { local: new KeyManagementSystem(new MemoryPrivateKeyStore()) } }),
      new DIDManager({ store: new MemoryDIDStore(), defaultProvider: "did:key", providers: { "did:key": new KeyDIDProvider({ defaultKms: "local" }) } }),
      new DIDResolverPlugin(getDidKeyResolver()),
      new DIDComm(),
    ],
  });
  return {
    did: (await agent.didManagerCreate()).did,
    pack: async (message) => (await agent.packDIDCommMessage({ message, packing: "authcrypt" })).message,
    async unpack(envelope) {
      const { message, metaData } = await agent.unpackDIDCommMessage({ message: envelope });
      return { message, proof: metaData.packing === "jws" ? "signed" : metaData.packing };
    },
  };
}
