// What the Veramo wallets and the Veramo mediator share.
import { createAgent } from "@veramo/core";
import { DataStoreJson } from "@veramo/data-store-json";
import { DIDComm, DIDCommHttpTransport, DIDCommMessageHandler } from "@veramo/did-comm";
import { DIDManager, MemoryDIDStore } from "@veramo/did-manager";
import { getDidKeyResolver } from "@veramo/did-provider-key";
import { getResolver as getDidPeerResolver, PeerDIDProvider } from "@veramo/did-provider-peer";
import { DIDResolverPlugin } from "@veramo/did-resolver";
import { KeyManager, MemoryKeyStore, MemoryPrivateKeyStore } from "@veramo/key-manager";
import { KeyManagementSystem } from "@veramo/kms-local";
import { MessageHandler } from "@veramo/message-handler";
import { MessagingRouter, RequestWithAgentRouter } from "@veramo/remote-server";
import express from "express";
import { getResolver as getDidWebResolver } from "web-did-resolver";
import { listen } from "./listen.mjs";

/** @import { IAgentPlugin, TAgent } from "@veramo/core" */
/** @import { AbstractMessageHandler } from "@veramo/message-handler" */
/** @import { Message, Wallet } from "../wallet.mjs" */
/** @typedef {TAgent<any>} Agent */

/**
 * Makes an agent that resolves did:key, did:peer and did:web by itself.
 * @param {AbstractMessageHandler[]} handlers What it does with a message that it has opened.
 * @param {IAgentPlugin[]} plugins
 * @returns {Agent}
 */
export function newAgent(handlers, plugins) {
  const kms = { local: new KeyManagementSystem(new MemoryPrivateKeyStore()) };
  const providers = { "did:peer": new PeerDIDProvider({ defaultKms: "local" }) };
  return createAgent({
    plugins: [
      new KeyManager({ store: new MemoryKeyStore(), kms }),
      new DIDManager({ store: new MemoryDIDStore(), defaultProvider: "did:peer", providers }),
      new DIDResolverPlugin({ ...getDidKeyResolver(), ...getDidPeerResolver(), ...getDidWebResolver() }),
      new DataStoreJson({ notifyUpdate: async () => {} }),
      new DIDComm(),
      new MessageHandler({ messageHandlers: [new DIDCommMessageHandler(), ...handlers] }),
      ...plugins,
    ],
  });
}

/**
 * Makes a did:peer:2 of the agent's.
 * @param {Agent} agent
 * @param {string} serviceEndpoint A URL, or a mediator's DID.
 * @returns {Promise<string>}
 */
export async function newDID(agent, serviceEndpoint) {
  const service = { id: "#didcomm", type: "DIDCommMessaging", serviceEndpoint };
  return (await agent.didManagerCreate({ options: { num_algo: 2, service } })).did;
}

/**
 * Serves the agent with Veramo's own router.
 * @param {Agent} agent
 * @returns {Promise<string>} Its URL.
 */
export function serve(agent) {
  return listen(express().use(RequestWithAgentRouter({ agent }), MessagingRouter({ metaData: { type: "DIDComm" } })));
}

/**
 * Sends a message to the service in its recipient's DID document.
 * @param {Agent} agent
 * @param {Message} message
 * @returns {Promise<{returnMessage?: {type: string, data: any}}>} The answer on the return route, if any.
 */
export async function send(agent, message) {
  const packedMessage = await agent.packDIDCommMessage({ message, packing: "authcrypt" });
  return agent.sendDIDCommMessage({ packedMessage, messageId: message.id, recipientDidUrl: message.to[0] });
}

/**
 * Makes a plugin that passes on each authenticated TAP message that the agent opens.
 * @param {(message: Message) => void} receive
 * @returns {IAgentPlugin}
 */
export function tapListener(receive) {
  return {
    eventTypes: ["DIDCommV2Message-received"],
    async onEvent({ data: { message, metaData } }) {
      if (metaData.packing === "authcrypt" && message.type.startsWith("https://tap.rsvp/")) receive(message);
    },
  };
}

/**
 * @param {Agent} agent
 * @param {string} did
 * @returns {Wallet}
 */
export function asWallet(agent, did) {
  let serviceEndpoint;
  return {
    did,
    // Veramo has no parser of invitations.
    async scan(url) {
      const invitation = JSON.parse(Buffer.from(new URL(url).searchParams.get("_oob"), "base64url"));
      serviceEndpoint = invitation.body.serviceUrl;
      return invitation;
    },
    async send(plain) {
      // Veramo's own protocols date their messages in this form.
      const message = { ...plain, created_time: new Date().toISOString() };
      if (!message.to[0].startsWith("did:key:")) {
        await send(agent, message);
        return;
      }
      // A did:key has no service, so Veramo's transport is given the address in the invitation.
      const packed = await agent.packDIDCommMessage({ message, packing: "authcrypt" });
      const { error } = await new DIDCommHttpTransport().send({ serviceEndpoint }, packed.message);
      if (error) throw new Error(error);
    },
  };
}
