import { bytesToBase58, base58ToBytes } from "@veramo/utils";
import { ed25519, edwardsToMontgomeryPriv, edwardsToMontgomeryPub } from "@noble/curves/ed25519";
import didcomm from "didcomm-node";

const b64 = (bytes) => Buffer.from(bytes).toString("base64url");
const multikey = (codec, key) => "z" + bytesToBase58(Uint8Array.of(codec, 1, ...key));

// The library resolves no DID itself.
function resolve(id) {
  const signing = base58ToBytes(id.slice("did:key:z".length)).slice(2);
  const method = (codec, crv, key) => ({
    id: `${id}#${multikey(codec, key)}`, type: "JsonWebKey2020", controller: id, publicKeyJwk: { kty: "OKP", crv, x: b64(key) },
  });
  const methods = [method(0xed, "Ed25519", signing), method(0xec, "X25519", edwardsToMontgomeryPub(signing))];
  return { id, authentication: [methods[0].id], keyAgreement: [methods[1].id], verificationMethod: methods, service: [] };
}

export async function create() {
  const seed = ed25519.utils.randomPrivateKey();
  const did = "did:key:" + multikey(0xed, ed25519.getPublicKey(seed));
  const documents = new Map();
  const resolver = { resolve: async (id) => documents.get(id) ?? documents.set(id, resolve(id)).get(id) };
  const own = resolve(did).verificationMethod.map(({ id, type, publicKeyJwk }, i) => ({
    id, type, privateKeyJwk: { ...publicKeyJwk, d: b64([seed, edwardsToMontgomeryPriv(seed)][i]) },
  }));
  const secrets = {
    get_secret: async (id) => own.find((secret) => secret.id === id) ?? null,
    find_secrets: async (ids) => ids.filter((id) => own.some((secret) => secret.id === id)),
  };
  return {
    did,
    async pack(message, signer = did) {
      const plain = new didcomm.Message(JSON.parse(JSON.stringify({ typ: "application/didcomm-plain+json", ...message })));
      return (await plain.pack_encrypted(message.to[0], did, signer, resolver, secrets, { forward: false }))[0];
    },
    async unpack(envelope) {
      const [message, meta] = await didcomm.Message.unpack(envelope, resolver, secrets, {});
      const proof = [meta.encrypted_from_kid && "authcrypt", meta.non_repudiation && "signed"];
      return { message: message.as_value(), proof: proof.filter(Boolean).join("+") };
    },
  };
}
