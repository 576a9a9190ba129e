package client

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/aps"
)

// Issuers returns a page of the trusted issuers.
func (c *Client) Issuers(ctx context.Context, paging api.Paging) (api.Page[api.Issuer], error) {
	return list[api.Issuer](ctx, c, "/issuers", paging)
}

// TrustIssuer accepts an issuer's attestations, up to a ceiling.
func (c *Client) TrustIssuer(ctx context.Context, issuer api.Issuer) (api.Issuer, error) {
	return call[api.Issuer](ctx, c, http.MethodPut, "/issuers", issuer)
}

// RemoveIssuer stops counting an issuer's attestations.
func (c *Client) RemoveIssuer(ctx context.Context, did string) (api.Issuer, error) {
	return remove[api.Issuer](ctx, c, item("/issuers", did))
}

// Attestations returns a page of the attestations that the node has.
func (c *Client) Attestations(ctx context.Context, paging api.Paging) (api.Page[api.Attestation], error) {
	return list[api.Attestation](ctx, c, "/attestations", paging)
}

// IssueAttestation vouches for a peer, and delivers the attestation to it.
func (c *Client) IssueAttestation(ctx context.Context, request api.AttestationRequest) (api.Attestation, error) {
	return post[api.Attestation](ctx, c, "/attestations", request)
}

// RevokeAttestation withdraws an attestation that the node issued.
func (c *Client) RevokeAttestation(ctx context.Context, hash string) (api.Attestation, error) {
	return post[api.Attestation](ctx, c, item("/attestations", hash)+"/revoke", nil)
}

// Import takes in a signed attestation or revocation list.
func (c *Client) Import(ctx context.Context, document json.RawMessage) (api.Document, error) {
	return post[api.Document](ctx, c, "/attestations/import", api.Document{Document: document})
}

// Revocations returns the node's signed revocation list.
func (c *Client) Revocations(ctx context.Context) (aps.Signed[aps.RevocationList], error) {
	return get[aps.Signed[aps.RevocationList]](ctx, c, "/revocations")
}

// Passport returns the node's passport.
func (c *Client) Passport(ctx context.Context) (aps.Signed[aps.Passport], error) {
	return get[aps.Signed[aps.Passport]](ctx, c, "/passport")
}

// RevokePassport revokes a peer's passport and key, as an issuer.
func (c *Client) RevokePassport(ctx context.Context, did string) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/revoke-passport", nil)
}

// AbuseReports returns a page of the abuse reports made and received.
func (c *Client) AbuseReports(ctx context.Context, paging api.Paging) (api.Page[api.AbuseReport], error) {
	return list[api.AbuseReport](ctx, c, "/abuse-reports", paging)
}

// ReportAbuse signs a report on a peer, and sends it to the trusted issuers.
func (c *Client) ReportAbuse(ctx context.Context, request api.AbuseReport) (api.AbuseReport, error) {
	return post[api.AbuseReport](ctx, c, "/abuse-reports", request)
}

// Discover searches the directories of known peers.
func (c *Client) Discover(ctx context.Context, search api.Search) (api.Directory, error) {
	return get[api.Directory](ctx, c, "/discovery"+query("capability", search.Capability,
		"min_trust_tier", strconv.Itoa(search.MinTier), "min_reputation", strconv.FormatFloat(search.MinReputation, 'f', -1, 64)))
}

// RotateKey moves the node to a new key. Connections and trust carry over.
func (c *Client) RotateKey(ctx context.Context) (api.Rotation, error) {
	return post[api.Rotation](ctx, c, "/key/rotate", nil)
}

// CompromiseKey gives up the node's key, revokes all that it signed, and tells the peers.
func (c *Client) CompromiseKey(ctx context.Context) (api.Rotation, error) {
	return post[api.Rotation](ctx, c, "/key/compromise", nil)
}
