// Package peers keeps one record for each other party. The record has an id of
// its own, so it outlives a change of the party's DID.
package peers

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

var table = state.NewMemo[Peer]("peers")

const (
	// moved leads from the id that a later DID would have to the record's id.
	moved state.Table[string] = "peer_moves"
	// known lists the peers that are not strangers.
	known state.Index = "peers_known"
	// published lists those in the federation directory.
	published state.Index = "peers_published"
)

// A Peer is the record of another party.
type Peer struct {
	ID     string   `json:"id"`
	DID    string   `json:"did"`
	Priors []string `json:"priors,omitempty"`
	// Line is read through [Peer.Links].
	Line []Link `json:"line,omitempty"`
	// Contested is set while two holders of one key claim the record.
	Contested bool `json:"contested,omitzero"`
	// Proposed are the DIDs that a did:web's key named, and its document did not.
	Proposed []Move `json:"proposed,omitempty"`
	// Name is the peer's own claim, and Label the operator's name for it, which [SetLabel] gives.
	Name  string `json:"name,omitempty"`
	Label string `json:"label,omitempty"`
	// KnowsUsAs is the DID by which the peer last addressed this node.
	KnowsUsAs string `json:"knows_us_as,omitempty"`
	// Invitation is the id of the peer's bare invitation. What this node starts
	// names it as the parent thread until the peer has written, since any one
	// message may be lost or overtaken.
	Invitation string `json:"invitation,omitempty"`
	// Stranger is the peer's place in the eviction queue. It is "" once the
	// operator or a thread refers to the peer.
	Stranger string `json:"stranger,omitempty"`

	Plain        bool            `json:"plain,omitzero"`
	Dialect      didcomm.Dialect `json:"dialect,omitempty"`
	DialectFixed bool            `json:"dialect_fixed,omitzero"`
	Naming       didcomm.Naming  `json:"naming,omitzero"`
	Form         tap.Form        `json:"form,omitempty"`
	URL          string          `json:"url,omitempty"`
	Endpoints    []string        `json:"endpoints,omitempty"`
	TLS12        bool            `json:"tls12,omitzero"` // read through [Peer.AllowsTLS12]

	// ShareIdentity lets the peer have customers' identity data. Read it through [Peer.SharesIdentity].
	ShareIdentity bool `json:"share_identity,omitzero"`

	BelieveReleases bool              `json:"believe_releases,omitzero"`
	Published       bool              `json:"published,omitzero"`
	Rates           map[aps.Class]int `json:"rates,omitempty"`
	Block           *api.Block        `json:"block,omitzero"`

	// Failures counts failed authentications in a row, and RecentFailures
	// dates those of the last day.
	Failures       int         `json:"failures,omitzero"`
	RecentFailures []time.Time `json:"recent_failures,omitempty"`
	Cooldown       time.Time   `json:"cooldown,omitzero"`

	// LastSession is set once the peer has completed a handshake, after which
	// it can never be plain.
	LastSession  string           `json:"last_session,omitempty"`
	Sessions     []Session        `json:"sessions,omitempty"` // the newest first
	Passport     string           `json:"passport,omitempty"` // its hash
	Key          string           `json:"key,omitempty"`      // that signed its last handshake
	Capabilities []aps.Capability `json:"capabilities,omitempty"`
	Ours         aps.Offer        `json:"ours,omitzero"`
	Theirs       aps.Offer        `json:"theirs,omitzero"`
	// Answers counts the negotiations that the peer has answered.
	Answers int `json:"answers,omitzero"`
}

// A Session is an APS session with its keys sealed by the wallet.
type Session struct {
	ID      string    `json:"id"`
	Self    string    `json:"self"` // this node's DID when it was made
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`
	Keys    []byte    `json:"keys"`
	// BundleBytes is how large a bundle the peer reads, or zero if it reads none.
	BundleBytes int `json:"bundle_bytes,omitzero"`
}

// Is reports whether id is, or was, the peer's DID.
func (p *Peer) Is(id string) bool {
	return did.Same(id, p.DID) || slices.ContainsFunc(p.Priors, func(prior string) bool { return did.Same(id, prior) })
}

// Unencrypted reports whether messages to the peer are only signed.
func (p *Peer) Unencrypted() bool { return p.Plain && p.Dialect == didcomm.Signed }

// SharesIdentity reports whether identity data may go to the peer with no person's word.
func (p *Peer) SharesIdentity() bool { return p.ShareIdentity && !p.Unencrypted() }

// AllowsTLS12 reports whether the peer may be reached over TLS 1.2, as an APS peer never is.
func (p *Peer) AllowsTLS12() bool { return p.Plain && p.TLS12 }

// LiveSession returns the newest session that this node, as self, can still use.
func (p *Peer) LiveSession(self string, now time.Time) (Session, bool) {
	for _, session := range p.Sessions {
		if session.Self == self && now.Before(session.Expires) {
			return session, true
		}
	}
	return Session{}, false
}

// Rate returns the rate in force for a class. A plain peer cannot negotiate,
// so the operator alone sets its rate.
func (p *Peer) Rate(class aps.Class) aps.Rate {
	if p.Plain {
		return class.AgreedRate(p.Rates)
	}
	return class.AgreedRate(p.Rates, p.Theirs.Rates)
}

// IDOf returns the id of the record for a DID, whether or not there is one yet.
func IDOf(tx *state.Tx, peerDID string) string {
	id := ownID(peerDID)
	if earlier, ok := moved.Get(tx, id); ok {
		return earlier
	}
	return id
}

// Peek returns the record with the given id, which the caller must not change.
func Peek(tx *state.Tx, id string) (Peer, bool) { return table.Peek(tx, id) }

// Find returns the record for a present or earlier DID, which the caller must not change.
func Find(tx *state.Tx, peerDID string) (Peer, bool) { return Peek(tx, IDOf(tx, peerDID)) }

// Lookup is [Find] that stands in an empty record, not stored, for an unknown DID.
func Lookup(tx *state.Tx, peerDID string) Peer {
	peer, ok := Find(tx, peerDID)
	if !ok {
		peer = Peer{ID: IDOf(tx, peerDID), DID: peerDID}
	}
	return peer
}

// DIDOf returns the present DID of the peer with the given id, or "".
func DIDOf(tx *state.Tx, id string) string {
	peer, _ := Peek(tx, id)
	return peer.DID
}

// Change edits the record with the given id, if there is one, and returns it.
func Change(tx *state.Tx, id string, edit func(*Peer)) Peer {
	peer, ok := table.Get(tx, id)
	if ok {
		before := peer.imitable()
		edit(&peer)
		relist(tx, id, before, peer.imitable())
		peer.ShareIdentity = peer.ShareIdentity && !peer.Doubted() // It was given to the key's owner.
		table.Put(tx, id, peer)
	}
	return peer
}

// Ensure returns the record for a DID, making it if there is none. The peer
// is no stranger afterwards, so it is never evicted.
func Ensure(tx *state.Tx, peerDID string) Peer {
	peer, ok := Find(tx, peerDID)
	if ok && peer.Stranger == "" {
		return peer
	}
	if ok {
		leaveQueue(tx, peer)
	} else {
		peer = Peer{ID: IDOf(tx, peerDID), DID: peerDID}
	}
	peer.Stranger = ""
	table.Put(tx, peer.ID, peer)
	known.Add(tx, peer.ID)
	events.Append(tx, "peer.added", peer.DID, nil)
	return peer
}

// Known returns the ids of the peers that are not strangers.
func Known(tx *state.Tx) []string { return known.Keys(tx, state.All(), -1) }

// Walk runs change on each known peer that due selects, in short transactions.
func Walk(ctx context.Context, db *state.DB, due func(tx *state.Tx, id string) bool, change func(tx *state.Tx, id string)) error {
	return state.Walk(ctx, db, state.Table[struct{}](known),
		func(tx *state.Tx, id string, _ struct{}) bool { return due(tx, id) },
		func(tx *state.Tx, id string, _ struct{}) { change(tx, id) })
}

// EndSessions erases every session, a stranger's too.
func EndSessions(tx *state.Tx) {
	for _, id := range table.Keys(tx, state.All(), -1) {
		Change(tx, id, func(p *Peer) { p.Sessions = nil })
	}
}

// Publish brings the federation directory up to date with a peer's setting.
func Publish(tx *state.Tx, peer Peer) {
	if published.Delete(tx, peer.ID); peer.Published {
		published.Add(tx, peer.ID)
	}
}

// Published returns the ids of the peers in the federation directory.
func Published(tx *state.Tx) []string { return published.Keys(tx, state.All(), -1) }

// PublicURL returns the address of a path on an APS peer's public listener, or
// "" if its endpoint does not show where that is.
func (p *Peer) PublicURL(path string) string {
	for _, endpoint := range append([]string{p.URL}, p.Endpoints...) {
		if base, ok := strings.CutSuffix(endpoint, "/didcomm"); ok && !p.Plain {
			return "http" + strings.TrimPrefix(strings.TrimPrefix(base, "http"), "ws") + path
		}
	}
	return ""
}

// List returns a page of the peers that are not strangers, in no useful order.
func List[V any](tx *state.Tx, paging api.Paging, view func(Peer) (V, bool)) (api.Page[V], error) {
	return state.ListKeys(tx, known, state.All(), paging, func(id string) (V, bool) {
		peer, _ := Peek(tx, id)
		return view(peer)
	})
}

// ValidEndpoint reports whether text is a URL that a carrier can use.
func ValidEndpoint(text string) bool {
	u, err := url.Parse(text)
	return err == nil && len(text) <= 512 && u.Host != "" && u.User == nil &&
		slices.Contains([]string{"http", "https", "ws", "wss"}, u.Scheme) && strings.HasPrefix(text, u.Scheme)
}

// LearnEndpoint notes the endpoint that a peer stated in a signed message.
// An APS peer's handshake states its endpoints in full, and takes precedence.
func LearnEndpoint(tx *state.Tx, peer Peer, endpoint string) {
	if ValidEndpoint(endpoint) && !slices.Contains(peer.Endpoints, endpoint) {
		Change(tx, peer.ID, func(p *Peer) {
			if p.LastSession == "" {
				p.Endpoints = nil
			}
			p.Endpoints = append(p.Endpoints[:min(len(p.Endpoints), 4)], endpoint)
		})
	}
}
