// Package exchange is the group that gets proved messages to and from peers.
//
//	peers      one record for each other party
//	wire       messages as the bytes that one peer reads
//	inbox      admitting a message, in one commit
//	outbox     the durable queue of messages to send
//	courier    carrying envelopes over HTTP and websockets
//	hold       cutting the node off from its peers for a while
//	sessions   the APS handshake
//	messaging  pings, feature discovery, problem reports and texts
//	trust      issuers, attestations, revocations and the blacklist
//
// It may import the group base.
// This folder holds the group's tests, which work real nodes.
package exchange
