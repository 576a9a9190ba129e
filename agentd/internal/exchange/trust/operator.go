package trust

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// Peers is what the operator can see and do about a peer.
type Peers struct {
	*Registry
	// ForbidUnencrypted refuses the "signed" dialect.
	ForbidUnencrypted bool
	Threads           Threads
	// Documents is probed, so that adding a peer before it is online leaves no failure in it.
	Documents *did.Cache
}

func (s Peers) view(tx *state.Tx, p peers.Peer) api.Peer {
	v := api.Peer{
		DID: p.DID, PriorDIDs: p.Priors, Name: p.Name, Plain: p.Plain, Form: p.Form, URL: p.URL, Endpoints: p.Endpoints,
		BelieveReleases: p.BelieveReleases, Published: p.Published, Block: Blocked(tx, p), Capabilities: p.Capabilities, Rates: map[aps.Class]aps.Rate{},
	}
	v.ShareIdentity = p.ShareIdentity
	v.Label, v.Partner = p.Label, Brief(tx, p)
	for _, class := range aps.Classes() {
		v.Rates[class] = p.Rate(class)
	}
	if p.Plain {
		v.Dialect, v.Unencrypted = cmp.Or(p.Dialect, didcomm.Standard), p.Unencrypted()
		v.TLS12 = p.AllowsTLS12()
		return v
	}
	if session, ok := p.LiveSession(s.Self.DID(), tx.Now); ok {
		v.Session = &api.Session{ID: session.ID, Expires: session.Expires}
	}
	if tx.Now.Before(p.Cooldown) {
		v.Cooldown = p.Cooldown
	}
	v.Trust = s.Explain(tx, p)
	return v
}

// Get returns one peer.
func (s Peers) Get(ctx context.Context, peerDID string) (api.Peer, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Peer, error) {
		peer, err := peers.Resolve(tx, peerDID)
		if err != nil {
			return api.Peer{}, err
		}
		return s.view(tx, peer), nil
	})
}

// List returns a page of peers.
func (s Peers) List(ctx context.Context, paging api.Paging) (api.Page[api.Peer], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Peer], error) {
		return peers.List(tx, paging, func(p peers.Peer) (api.Peer, bool) { return s.view(tx, p), true })
	})
}

// CheckDID refuses what cannot be another party's DID. It does not fetch a
// document, since a peer may be set up before it is online.
func (r *Registry) CheckDID(ctx context.Context, id string) error {
	if r.Self.Get().Is(id) {
		return fault.Invalid("%s is this node's own DID; give the other party's", id)
	}
	_, err := did.NewCache(did.Options{}).Resolve(ctx, id)
	switch {
	case !errors.Is(err, did.ErrInvalid):
		return nil
	case peers.IsName(id):
		return fmt.Errorf("%w; nor is it a name that you gave a peer, which `agentd peer list` shows", err)
	}
	return err
}

// change runs edit on a peer's record, making the record if there is none.
func (s Peers) change(ctx context.Context, peerDID string, edit func(*state.Tx, peers.Peer) error) (api.Peer, error) {
	if err := s.CheckDID(ctx, peerDID); err != nil {
		return api.Peer{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Peer, error) {
		peer := peers.Ensure(tx, peerDID)
		if err := edit(tx, peer); err != nil {
			return api.Peer{}, err
		}
		tx.Notify(state.Key(outbox.Topic, peer.ID))
		peer, _ = peers.Peek(tx, peer.ID)
		return s.view(tx, peer), nil
	})
}

// Set adds a peer or changes its settings.
func (s Peers) Set(ctx context.Context, peerDID string, in api.PeerSettings) (api.Peer, error) {
	doc, err := s.checkSettings(peerDID, in)
	if err != nil {
		return api.Peer{}, err
	}
	view, err := s.apply(ctx, peerDID, in, doc)
	needsFetch := peers.IsWeb(view.DID) && doc == nil
	if err == nil && (in.Fetch || !needsFetch) {
		view.Warnings = s.warnings(ctx, view)
	}
	return view, err
}

func (s Peers) apply(ctx context.Context, peerDID string, in api.PeerSettings, doc *did.Document) (api.Peer, error) {
	return s.change(ctx, peerDID, func(tx *state.Tx, peer peers.Peer) error {
		if in.Label != nil {
			if err := peers.SetLabel(tx, peer.ID, *in.Label); err != nil {
				return err
			}
		}
		if in.Document != nil {
			peers.Pin(tx, peerDID, doc)
		}
		if in.TLS12 != nil {
			tx.Notify(peers.TopicDocuments) // Its document is to be fetched under the new rule.
		}
		peer = peers.Change(tx, peer.ID, func(p *peers.Peer) {
			set(&p.URL, in.URL)
			set(&p.Plain, in.Plain)
			set(&p.Form, in.Form)
			set(&p.BelieveReleases, in.BelieveReleases)
			set(&p.Published, in.Published)
			set(&p.ShareIdentity, in.ShareIdentity)
			set(&p.TLS12, in.TLS12)
			p.TLS12 = p.AllowsTLS12()
			if set(&p.Dialect, in.Dialect); in.Dialect != nil {
				p.DialectFixed = p.Dialect != ""
			}
		})
		if peers.Publish(tx, peer); peer.Plain && peer.LastSession != "" {
			return ErrNeverPlain
		}
		if !peer.Plain && in.Dialect != nil && *in.Dialect != "" {
			return fault.Invalid("only a plain peer has a dialect; add --plain")
		}
		if !peer.Plain && in.TLS12 != nil && *in.TLS12 {
			return fault.Invalid("APS peers need TLS 1.3; if this one does not speak APS, add --plain")
		}
		if err := checkSharing(peer, in); err != nil {
			return err
		}
		if in.ShareIdentity != nil {
			timers.Reconsider(tx)
		}
		events.Append(tx, "peer.changed", peer.DID, events.Data{
			"share_identity": strconv.FormatBool(peer.ShareIdentity),
			"plain":          strconv.FormatBool(peer.Plain), "url": peer.URL, "dialect": string(peer.Dialect), "tls12": strconv.FormatBool(peer.TLS12),
			"believe_releases": strconv.FormatBool(peer.BelieveReleases), "document_changed": strconv.FormatBool(in.Document != nil),
		})
		return nil
	})
}

// checkSharing refuses settings that would let identity data go where it must not. peer has them already.
func checkSharing(peer peers.Peer, in api.PeerSettings) error {
	asked := in.ShareIdentity != nil && *in.ShareIdentity
	switch {
	case asked && peer.Doubted():
		return fault.Conflict("the peer is revoked or contested, so it cannot have identity data; see `agentd peer line`")
	case peer.ShareIdentity && peer.Unencrypted() && (asked || in.Dialect != nil):
		return fault.Conflict("identity data is never sent unencrypted, so the signed dialect excludes --share-identity")
	}
	return nil
}

// ErrNeverPlain is the error of making an APS peer plain.
var ErrNeverPlain = fault.Conflict("the peer has completed an APS handshake, so it can never be plain; leave out --plain")

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

func (s Peers) checkSettings(peerDID string, in api.PeerSettings) (*did.Document, error) {
	if in.URL != nil && *in.URL != "" && !peers.ValidEndpoint(*in.URL) {
		return nil, fault.InvalidAt("url", "%.100q is not an endpoint; give an https:// or wss:// URL", *in.URL)
	}
	if in.Dialect != nil && *in.Dialect != "" {
		if _, err := didcomm.ParseDialect(string(*in.Dialect)); err != nil {
			return nil, fault.InvalidAt("dialect", "%v", err)
		}
		if *in.Dialect == didcomm.Signed && s.ForbidUnencrypted {
			return nil, fault.Conflict("the signed dialect is not encrypted, and network.forbid_unencrypted is set")
		}
	}
	if in.Document == nil || string(in.Document) == "{}" {
		return nil, nil //nolint:nilnil // There is no document to pin.
	}
	doc, err := did.ParseDocument(in.Document)
	if err == nil && doc.ID != peerDID {
		return nil, fault.InvalidAt("document", "the document is that of %.100q, not of this peer", doc.ID)
	}
	return doc, err
}

// StandingFor returns what the operator vouches for by naming a class: its
// threshold and those below it, with a margin so that one small mark against
// the peer does not undo it.
func (r *Registry) StandingFor(class aps.Class) (standing aps.Standing) {
	const margin = 0.1
	for _, lower := range aps.Classes()[:slices.Index(aps.Classes(), class)+1] {
		standing = standing.Join(r.Thresholds.Of(lower))
	}
	if standing.Reputation != nil {
		standing.Reputation = new(min(1, rounded(*standing.Reputation+margin)))
	}
	return standing
}

// Trust records the operator's due diligence as an attestation by this node.
func (s Peers) Trust(ctx context.Context, peerDID string, in api.PeerTrust) (api.Peer, error) {
	if _, err := aps.ParseClass(string(in.For)); err != nil {
		return api.Peer{}, fault.InvalidAt("for", "%v", err)
	}
	if err := s.CheckDID(ctx, peerDID); err != nil {
		return api.Peer{}, err
	}
	self := s.Self.Get()
	claims := aps.NewAttestation("urn:uuid:"+state.NewID(), self.DID, peerDID, s.StandingFor(in.For), s.DB.Now(), time.Time{})
	signed, err := aps.Sign(claims, self.Signing)
	if err != nil {
		return api.Peer{}, err
	}
	return s.change(ctx, peerDID, func(tx *state.Tx, peer peers.Peer) error {
		s.takeAttestation(tx, signed, true)
		return peers.SetLabel(tx, peer.ID, cmp.Or(in.Label, peer.Label))
	})
}

// Limit sets the rates that this node agrees to.
func (s Peers) Limit(ctx context.Context, peerDID string, in api.PeerLimits) (api.Peer, error) {
	for class, perMinute := range in.PerMinute {
		if _, err := class.Rate(perMinute); err != nil {
			return api.Peer{}, fault.Invalid("%v", err)
		}
	}
	return s.change(ctx, peerDID, func(tx *state.Tx, peer peers.Peer) error {
		peers.Change(tx, peer.ID, func(p *peers.Peer) {
			rates := maps.Collect(maps.All(p.Rates))
			maps.Copy(rates, in.PerMinute)
			p.Rates = rates
		})
		events.Append(tx, "peer.limited", peer.DID, events.Data{"per_minute": fmt.Sprint(in.PerMinute)})
		s.Reassess(tx, peer.ID)
		return nil
	})
}

// BlockPeer puts a peer on the blacklist.
func (s Peers) BlockPeer(ctx context.Context, peerDID string, in api.PeerBlock) (api.Peer, error) {
	length := cmp.Or(in.For.Duration, s.BlockFor)
	if length < 0 || length > LongestBlock {
		return api.Peer{}, fault.Invalid("--for must be at most %s: "+
			"APS section 23.9.3 allows a lasting block only after an adjudication", api.Duration{Duration: LongestBlock})
	}
	view, err := s.change(ctx, peerDID, func(tx *state.Tx, peer peers.Peer) error {
		s.Block(tx, peer.ID, cmp.Or(in.Reason, "the operator blocked it"), length)
		return nil
	})
	if err == nil && in.Publish {
		err = s.publishBlock(ctx, view.DID, s.DB.Now().Add(length).Truncate(time.Second))
	}
	return view, err
}

// RevokePeerPassport revokes a peer's passport, for this node and all that trust it as an issuer.
func (s Peers) RevokePeerPassport(ctx context.Context, peerDID string) (api.Peer, error) {
	if err := s.RevokePassport(ctx, peerDID); err != nil {
		return api.Peer{}, err
	}
	return s.Get(ctx, peerDID)
}

// Unblock takes a peer off this node's own blacklist, and ends its cooldown.
// A revoked or contested peer stays stopped.
func (s Peers) Unblock(ctx context.Context, peerDID string) (api.Peer, error) {
	if err := s.publishBlock(ctx, peerDID, time.Time{}); err != nil {
		return api.Peer{}, err
	}
	return s.change(ctx, peerDID, func(tx *state.Tx, peer peers.Peer) error {
		peers.Change(tx, peer.ID, func(p *peers.Peer) { p.Block, p.Failures, p.RecentFailures, p.Cooldown = nil, 0, nil, time.Time{} })
		events.Append(tx, "peer.unblocked", peer.DID, nil)
		if peer.LastSession != "" {
			outbox.Announce(tx, peer.ID) // It ends the back-off of the peer's facts.
		}
		return nil
	})
}
