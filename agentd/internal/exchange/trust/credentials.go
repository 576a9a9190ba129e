package trust

import (
	"context"
	"errors"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// mostCredentials bounds the attestations, and the lists, in one message, and
// the attestations kept about one subject.
const mostCredentials = 32

// Verify checks a document's signature against its signer's DID document.
func Verify[T aps.Claims](ctx context.Context, resolver did.Resolver, document aps.Signed[T]) error {
	signer, err := resolver.Resolve(ctx, document.Claims.Signer())
	if err != nil {
		return err
	}
	if _, err = document.Verify(signer); err == nil {
		return nil
	}
	// The signer may have a new key.
	if refresher, ok := resolver.(did.Refresher); ok {
		if signer, err = refresher.Refresh(ctx, signer.ID); err == nil {
			_, err = document.Verify(signer)
		}
	}
	return err
}

// held returns the attestations about this node that are still good to show.
func (r *Registry) held(tx *state.Tx) []attestation {
	return slices.DeleteFunc(state.Records(tx, attestations.Table, state.Prefix(selfID)), func(a attestation) bool {
		return isRevoked(tx, a.IssuerID, a.Hash) || (!a.Expires.IsZero() && !tx.Now.Before(a.Expires))
	})
}

// Present returns what this node shows a peer: the attestations about it, their
// issuers' latest revocation lists, and its own list.
func (r *Registry) Present(tx *state.Tx) (c aps.Credentials) {
	issuerIDs := []string{selfID}
	for _, a := range r.held(tx) {
		if signed, err := aps.Parse[aps.Attestation](a.Document); tx.Check(err) {
			c.Attestations, issuerIDs = append(c.Attestations, signed), append(issuerIDs, a.IssuerID)
		}
	}
	const longestCarried = 16 << 10 // A longer list is fetched from its issuer.
	slices.Sort(issuerIDs)
	for _, issuerID := range slices.Compact(issuerIDs) {
		if list, ok := listDocuments.Get(tx, issuerID); ok && len(list.JSON()) <= longestCarried && len(c.RevocationLists) < mostCredentials {
			c.RevocationLists = append(c.RevocationLists, list)
		}
	}
	c.RevocationLists = append(c.RevocationLists, latestFarewells(tx, mostCredentials-len(c.RevocationLists))...)
	return c
}

// Verified are credentials whose signatures hold and whose signers matter here.
type Verified struct{ aps.Credentials }

// Check verifies the credentials that a peer sent, and drops those that could
// count for nothing, so that a stranger cannot make this node resolve DIDs.
func (r *Registry) Check(ctx context.Context, from string, c aps.Credentials) (Verified, error) {
	if max(len(c.Attestations), len(c.RevocationLists)) > mostCredentials {
		return Verified{}, aps.AuthFailed.Errorf("there are more than %d credentials", mostCredentials)
	}
	self := r.Self.Get()
	err := r.DB.View(ctx, func(tx *state.Tx) error {
		sender, known := peers.Find(tx, from)
		known = known && sender.Stranger == ""
		// A known peer may give this node an attestation to show to others.
		matters := func(issuer string, aboutUs bool) bool {
			_, trusted := ceiling(tx, r.idOf(tx, issuer))
			return trusted || (known && aboutUs && sender.Is(issuer))
		}
		c.Attestations = slices.DeleteFunc(slices.Clone(c.Attestations), func(a aps.Signed[aps.Attestation]) bool {
			return !matters(a.Claims.Issuer, self.Is(a.Claims.Subject.ID))
		})
		c.RevocationLists = slices.DeleteFunc(slices.Clone(c.RevocationLists), func(l aps.Signed[aps.RevocationList]) bool {
			// A known peer's list counts whoever brings it: after a compromise, a new DID does.
			issuer, known := peers.Find(tx, l.Claims.Issuer)
			return !known || !tellsNews(tx, issuer, l.Claims)
		})
		return nil
	})
	if err != nil {
		return Verified{}, err
	}
	var errAttestations, errLists error
	c.Attestations, errAttestations = verifyAll(ctx, r.Resolver, c.Attestations)
	c.RevocationLists, errLists = verifyAll(ctx, r.Resolver, c.RevocationLists)
	return Verified{c}, errors.Join(errAttestations, errLists)
}

// verifyAll drops the documents that do not verify. It fails only if a signer
// cannot be resolved just now, so that a revocation is not lost to an outage.
func verifyAll[T aps.Claims](ctx context.Context, resolver did.Resolver, documents []aps.Signed[T]) (sound []aps.Signed[T], outage error) {
	for _, document := range documents {
		if err := Verify(ctx, resolver, document); err == nil {
			sound = append(sound, document)
		} else if errors.Is(err, did.ErrUnreachable) {
			outage = err
		}
	}
	return sound, outage
}

// Take stores verified credentials and acts on them.
func (r *Registry) Take(tx *state.Tx, v Verified) {
	for _, list := range v.RevocationLists {
		r.takeList(tx, list)
	}
	for _, signed := range v.Attestations {
		r.takeAttestation(tx, signed, false)
	}
}

func (r *Registry) takeAttestation(tx *state.Tx, signed aps.Signed[aps.Attestation], local bool) {
	c := signed.Claims
	a := attestation{IssuerID: r.idOf(tx, c.Issuer), Attestation: api.Attestation{
		Hash: signed.Hash(), Issuer: c.Issuer, Subject: c.Subject.ID, Standing: c.Subject.Claims,
		Issued: c.Issued, Expires: c.Expires, Local: local, Document: signed.JSON(),
	}}
	subjectID := r.idOf(tx, a.Subject)
	key := state.Key(subjectID, a.Hash)
	if attestations.Has(tx, key) {
		return
	}
	// An issuer's latest word on a subject replaces its earlier ones.
	others := 0
	for _, old := range state.Records(tx, attestations.Table, state.Prefix(subjectID)) {
		switch {
		case old.IssuerID != a.IssuerID || old.Local != local:
			others++
		case !local && (old.Issued.After(a.Issued) || (old.Issued.Equal(a.Issued) && old.ID > c.ID)):
			return
		default:
			attestations.Delete(tx, state.Key(subjectID, old.Hash))
		}
	}
	if _, trusted := ceiling(tx, a.IssuerID); others >= mostCredentials && !trusted {
		return
	}
	a.ID = c.ID
	attestations.Put(tx, key, a)
	events.Append(tx, "attestation.recorded", a.Hash, events.Data{"issuer": a.Issuer, "subject": a.Subject})
	if subjectID == selfID {
		r.push(tx, r.Present(tx))
	} else {
		r.Reassess(tx, peers.Ensure(tx, a.Subject).ID)
	}
}

// push sends credentials to every APS peer that this node has dealt with.
func (r *Registry) push(tx *state.Tx, c aps.Credentials) {
	for _, peerID := range peers.Known(tx) {
		if peer, _ := peers.Peek(tx, peerID); peer.LastSession != "" {
			outbox.Reply(tx, peerID, outbox.New(tx, aps.TypeCredentials, c))
		}
	}
}

// Documents returns the look-up of DID documents that package aps verifies with.
func (r *Registry) Documents(ctx context.Context) aps.Documents {
	return func(id string) (*did.Document, error) { return r.Resolver.Resolve(ctx, id) }
}
