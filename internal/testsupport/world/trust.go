package world

import (
	"slices"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
)

// Consortium returns an issuer, and a connected pair who trust it and have never run `peer trust`.
func (w World) Consortium(ceiling aps.Tier) (issuer *Node, p *agentdtest.Pair, aboutA api.Attestation) {
	ctx := w.T.Context()
	issuer, p = w.NewNode("Issuer"), &agentdtest.Pair{Network: w.Network, A: w.NewNode("A"), B: w.NewNode("B")}
	for _, member := range []*Node{p.B, p.A} {
		Must(member.TrustIssuer(ctx, api.Issuer{DID: issuer.DID, MaxTier: ceiling, URL: issuer.URL}))
		Must(issuer.SetPeer(ctx, member.DID, api.PeerSettings{URL: &member.Endpoint}))
		aboutA = Must(issuer.IssueAttestation(ctx, api.AttestationRequest{Subject: member.DID, For: aps.Transact}))
	}
	w.Quiet(issuer, p.A, p.B)
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(Asset), Currency: "USD", Price: "1"}))
	p.Connection = w.Connect(p.A, p.B, Limited)
	return issuer, p, aboutA
}

// Grants waits until n's trust in peer does or does not cover a class, and returns that trust.
func (w World) Grants(n, peer *Node, class aps.Class, want bool) *api.Trust {
	w.T.Helper()
	var trust *api.Trust
	Eventually(w.T, want, func() bool {
		trust = Must(n.Peer(w.T.Context(), peer.DID)).Trust
		return slices.Contains(trust.Effective, class)
	})
	return trust
}

// Blocked waits until n has blocked a peer, and returns the reason.
func (w World) Blocked(n *Node, id string) string {
	w.T.Helper()
	var block *api.Block
	Eventually(w.T, true, func() bool {
		block = Must(n.Peer(w.T.Context(), id)).Block
		return block != nil
	})
	return block.Reason
}
