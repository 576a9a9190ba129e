package trust

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
)

// TrustIssuer accepts an issuer's attestations, up to a ceiling.
func (r *Registry) TrustIssuer(ctx context.Context, issuer api.Issuer) (api.Issuer, error) {
	if err := r.CheckDID(ctx, issuer.DID); err != nil {
		return issuer, err
	}
	if issuer.URL != "" && (!peers.ValidEndpoint(issuer.URL) || !strings.HasPrefix(issuer.URL, "http")) {
		return issuer, fault.InvalidAt("url", "%.100q is not the issuer's public URL", issuer.URL)
	}
	if issuer.URL != "" {
		issuer.URL = strings.TrimSuffix(strings.TrimSuffix(issuer.URL, ListPath), "/") + ListPath
	}
	return state.Write(ctx, r.DB, func(tx *state.Tx) (api.Issuer, error) {
		id := peers.Ensure(tx, issuer.DID).ID
		if !issuers.Has(tx, id) {
			// Peers show their attestations in the handshake, and this issuer's were dropped then.
			peers.EndSessions(tx)
		}
		issuers.Put(tx, id, issuer)
		events.Append(tx, "issuer.trusted", issuer.DID, events.Data{"max_tier": strconv.Itoa(int(issuer.MaxTier))})
		r.actOnRevocations(tx)
		r.reassessAll(tx)
		tx.Notify(TopicLists)
		return viewIssuer(tx, id, issuer), nil
	})
}

func viewIssuer(tx *state.Tx, id string, issuer api.Issuer) api.Issuer {
	list, _ := lists.Peek(tx, id)
	issuer.ListUpdated, issuer.URL = list.Updated, cmp.Or(list.URL, issuer.URL)
	return issuer
}

// RemoveIssuer stops counting an issuer's attestations, at once.
func (r *Registry) RemoveIssuer(ctx context.Context, issuerDID string) (api.Issuer, error) {
	return state.Write(ctx, r.DB, func(tx *state.Tx) (api.Issuer, error) {
		id := peers.IDOf(tx, issuerDID)
		issuer, ok := issuers.Get(tx, id)
		if !ok {
			return issuer, fault.NotFound("trusted issuer", issuerDID, "issuer list")
		}
		removeIssuer(tx, id, issuer.DID)
		r.reassessAll(tx)
		return issuer, nil
	})
}

// Issuers returns a page of the trusted issuers.
func (r *Registry) Issuers(ctx context.Context, paging api.Paging) (api.Page[api.Issuer], error) {
	return state.Read(ctx, r.DB, func(tx *state.Tx) (api.Page[api.Issuer], error) {
		return state.List(tx, issuers.Table, state.All(), paging, func(id string, i api.Issuer) (api.Issuer, bool) { return viewIssuer(tx, id, i), true })
	})
}

func (a attestation) view(tx *state.Tx) api.Attestation {
	a.Revoked = isRevoked(tx, a.IssuerID, a.Hash)
	return a.Attestation
}

func (a attestation) issuedHere() bool { return a.IssuerID == selfID && !a.Local }

// Attestations returns a page of the attestations that this node has, by subject.
func (r *Registry) Attestations(ctx context.Context, paging api.Paging) (api.Page[api.Attestation], error) {
	return state.Read(ctx, r.DB, func(tx *state.Tx) (api.Page[api.Attestation], error) {
		return state.List(tx, attestations.Table, state.All(), paging, func(_ string, a attestation) (api.Attestation, bool) { return a.view(tx), true })
	})
}

// About returns the attestations about a peer that may leave the node.
func About(tx *state.Tx, peerID string) (signed []aps.Signed[aps.Attestation]) {
	for _, a := range state.Records(tx, attestations.Table, state.Prefix(peerID)) {
		if document, err := aps.Parse[aps.Attestation](a.Document); !a.Local && tx.Check(err) {
			signed = append(signed, document)
		}
	}
	return signed
}

// Issued returns the hashes of every attestation that this node has issued to others.
func Issued(tx *state.Tx) (hashes []string) {
	for _, a := range state.Scan(tx, attestations.Table, state.All()) {
		if a.issuedHere() {
			hashes = append(hashes, a.Hash)
		}
	}
	return hashes
}

// Issue vouches for a peer, and queues the attestation for it.
func (r *Registry) Issue(ctx context.Context, in api.AttestationRequest) (api.Attestation, error) {
	if err := r.CheckDID(ctx, in.Subject); err != nil {
		return api.Attestation{}, err
	}
	standing := r.StandingFor(in.For).Join(in.Standing)
	if in.Standing.Reputation != nil {
		standing.Reputation = in.Standing.Reputation
	}
	superseded, err := state.Read(ctx, r.DB, func(tx *state.Tx) (hashes []string, _ error) {
		subjectID := peers.IDOf(tx, in.Subject)
		standing = lessMarks(tx, subjectID, standing, nil, nil) // Reports and rulings reach others this way.
		for _, a := range state.Records(tx, attestations.Table, state.Prefix(subjectID)) {
			if a.issuedHere() {
				hashes = append(hashes, a.Hash)
			}
		}
		return hashes, nil
	})
	if err != nil {
		return api.Attestation{}, err
	}
	self, now := r.Self.Get(), r.DB.Now()
	signed, err := aps.Sign(aps.NewAttestation("urn:uuid:"+state.NewID(), self.DID, in.Subject, standing, now,
		now.Add(cmp.Or(in.ExpiresIn.Duration, 365*24*time.Hour))), self.Signing)
	if err != nil {
		return api.Attestation{}, fault.Invalid("%v", err)
	}
	var issued attestation
	err = r.Revoke(ctx, superseded, func(tx *state.Tx) error {
		r.takeAttestation(tx, signed, false)
		subject := peers.Ensure(tx, in.Subject)
		if issued, _ = attestations.Get(tx, state.Key(subject.ID, signed.Hash())); !subject.Plain {
			list, _ := listDocuments.Get(tx, selfID)
			outbox.Reply(tx, subject.ID, outbox.New(tx, aps.TypeCredentials, aps.Credentials{
				Attestations: []aps.Signed[aps.Attestation]{signed}, RevocationLists: []aps.Signed[aps.RevocationList]{list},
			}))
		}
		return nil
	})
	return issued.Attestation, err
}

// RevokeAttestation withdraws an attestation that this node issued.
func (r *Registry) RevokeAttestation(ctx context.Context, hash string) (api.Attestation, error) {
	found, err := state.Read(ctx, r.DB, func(tx *state.Tx) (attestation, error) {
		for key, load := range state.Lazy(tx, attestations.Table, state.All()) {
			if strings.HasSuffix(key, "|"+hash) {
				return load(), nil
			}
		}
		return attestation{}, fault.NotFound("attestation", hash, "attestation list")
	})
	if err == nil && found.IssuerID != selfID {
		err = fault.Conflict("only its issuer can revoke an attestation; `agentd issuer remove` stops trusting that issuer")
	}
	if err == nil {
		err = r.Revoke(ctx, []string{hash}, nil)
	}
	found.Revoked = true
	return found.Attestation, err
}

// RevokePassport revokes, as an issuer, the passport that a peer last showed.
// A passport is self-signed and could just be replaced, so the keys and DIDs of
// the peer's line go with it. A plain peer has only those.
func (r *Registry) RevokePassport(ctx context.Context, peerDID string) error {
	peer, err := state.Read(ctx, r.DB, func(tx *state.Tx) (peers.Peer, error) {
		if peer, _ := peers.Find(tx, peerDID); peer.Passport != "" || peer.Plain {
			return peer, nil
		}
		return peers.Peer{}, fault.Conflict("%.200s has shown this node no passport", peerDID)
	})
	if err != nil {
		return err
	}
	items := []string{peer.Passport, peer.Key}
	for _, link := range peer.Links() {
		items = append(items, names(peer, link)...)
	}
	if doc, err := r.Resolver.Resolve(ctx, peer.DID); err == nil {
		items = append(items, peers.KeysOf(doc)...)
	} else if peer.Plain {
		return err
	}
	return r.Revoke(ctx, slices.DeleteFunc(items, func(item string) bool { return item == "" }), nil)
}

// Import takes in an attestation or a revocation list from a file.
func (r *Registry) Import(ctx context.Context, in api.Document) (api.Document, error) {
	var c aps.Credentials
	var kind struct {
		Type json.RawMessage `json:"type"`
	}
	var err error
	if strictjson.Decode(in.Document, &kind) == nil && strings.Contains(string(kind.Type), "RevocationList") {
		c.RevocationLists, err = importOne[aps.RevocationList](ctx, r, in.Document)
	} else {
		c.Attestations, err = importOne[aps.Attestation](ctx, r, in.Document)
	}
	if err != nil {
		return in, err
	}
	return in, r.DB.Update(ctx, func(tx *state.Tx) error {
		for _, list := range c.RevocationLists {
			stored, _ := lists.Peek(tx, r.idOf(tx, list.Claims.Issuer))
			issuer, known := peers.Find(tx, list.Claims.Issuer)
			news := known && tellsNews(tx, issuer, list.Claims)
			if list.Claims.Sequence < stored.Sequence && !news {
				return fault.Conflict("a newer list of that issuer is already stored")
			}
		}
		r.Take(tx, Verified{c})
		return nil
	})
}

func importOne[T aps.Claims](ctx context.Context, r *Registry, document []byte) ([]aps.Signed[T], error) {
	signed, err := aps.Parse[T](document)
	if err == nil {
		err = Verify(ctx, r.Resolver, signed)
	}
	if err != nil {
		return nil, fault.Invalid("the document is not a valid attestation or revocation list: %v", err)
	}
	return []aps.Signed[T]{signed}, nil
}
