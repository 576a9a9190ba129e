package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Peer is another node, or a wallet.
type Peer struct {
	DID string `json:"did"`
	// PriorDIDs are those it has rotated away from.
	PriorDIDs []string `json:"prior_dids,omitempty"`
	// Label is the operator's name for the peer, which stands for its DID in any request.
	Label string `json:"label,omitempty"`
	// Partner sums up its trust and its names.
	Partner PeerBrief `json:"partner,omitzero"`
	// Name is the peer's own claim.
	Name string `json:"name,omitempty"`
	// Plain is set for a peer that does not speak APS.
	Plain   bool            `json:"plain"`
	Dialect didcomm.Dialect `json:"dialect,omitempty"`
	// Unencrypted is set when the dialect is "signed".
	Unencrypted bool     `json:"unencrypted,omitzero"`
	Form        tap.Form `json:"form,omitempty"`
	// URL is the endpoint that the operator set, and Endpoints those the peer stated.
	URL       string   `json:"url,omitempty"`
	Endpoints []string `json:"endpoints,omitempty"`
	// TLS12 is set for a plain peer that may be reached over TLS 1.2.
	TLS12 bool `json:"tls12,omitzero"`
	// Capabilities are those that its passport advertises.
	Capabilities []aps.Capability `json:"capabilities,omitempty"`
	// BelieveReleases frees a reservation on this peer's own word.
	BelieveReleases bool `json:"believe_releases,omitzero"`
	// ShareIdentity lets the peer have the identity data that it asks for, with no person's word.
	ShareIdentity bool `json:"share_identity,omitzero"`
	// Published lists the peer in this node's federation directory.
	Published bool                   `json:"published,omitzero"`
	Block     *Block                 `json:"block,omitzero"`
	Cooldown  time.Time              `json:"cooldown_until,omitzero"`
	Session   *Session               `json:"session,omitzero"`
	Trust     *Trust                 `json:"trust,omitzero"`
	Rates     map[aps.Class]aps.Rate `json:"rates"`
	// Warnings say why the DID cannot be resolved or encrypted to. Only adding or changing a peer gives them.
	Warnings []string `json:"warnings,omitempty"`
}

// A Block is an entry of the blacklist.
type Block struct {
	Reason  string    `json:"reason"`
	Since   time.Time `json:"since,omitzero"`
	Expires time.Time `json:"expires"`
	// Lasting is set for a revoked or contested peer, which stays stopped until the operator settles its [Line].
	Lasting bool `json:"lasting,omitzero"`
}

// A Session is the APS session in use with a peer.
type Session struct {
	ID      string    `json:"id"`
	Expires time.Time `json:"expires"`
}

// Trust is how two nodes assess each other.
type Trust struct {
	// Standing is this node's assessment, and Signals what it rests on.
	Standing aps.Standing `json:"standing"`
	Signals  []string     `json:"signals"`
	// Grants is what this node allows, and Lacks why it allows no more.
	Grants []aps.Class            `json:"grants"`
	Lacks  map[aps.Class][]string `json:"lacks,omitempty"`
	// PeerGrants is what the peer last said it allows, and Effective what both do.
	PeerGrants []aps.Class `json:"peer_grants"`
	Effective  []aps.Class `json:"effective"`
}

// PeerSettings add a peer or change one. What is absent stays as it is.
type PeerSettings struct {
	// Label names the peer. "" takes its name away.
	Label *string `json:"label,omitzero" maxLength:"256"`
	URL   *string `json:"url,omitzero" maxLength:"512"`
	Plain *bool   `json:"plain,omitzero"`
	// Dialect fixes a plain peer's dialect. "" lets it be learned again.
	Dialect *didcomm.Dialect `json:"dialect,omitzero"`
	Form    *tap.Form        `json:"form,omitzero" enum:"published,draft"`
	// Document is pinned as the DID's document. The empty object unpins it.
	Document        json.RawMessage `json:"document,omitempty"`
	BelieveReleases *bool           `json:"believe_releases,omitzero"`
	Published       *bool           `json:"published,omitzero"`
	ShareIdentity   *bool           `json:"share_identity,omitzero"`
	// TLS12 lets a plain peer be reached over TLS 1.2.
	TLS12 *bool `json:"tls12,omitzero"`
	// Fetch has the node fetch a did:web's document, so that it can warn of that too.
	Fetch bool `json:"fetch,omitzero"`
}

// PeerTrust records the operator's own due diligence on a peer. It replaces
// the previous record, and covers the classes below For too.
type PeerTrust struct {
	For aps.Class `json:"for" enum:"read,invoke,delegate,transact,admin"`
	// Label also names the peer. If the name cannot be given, neither is the trust.
	Label string `json:"label,omitempty" maxLength:"256"`
}

// PeerLimits sets the messages a minute that this node agrees to, by class.
type PeerLimits struct {
	PerMinute map[aps.Class]int `json:"per_minute"`
}

// PeerBlock puts a peer on the blacklist.
type PeerBlock struct {
	Reason string `json:"reason,omitempty" maxLength:"1000"`
	// For is 30 days by default.
	For Duration `json:"for,omitzero"`
	// Publish puts the entry in this node's revocation list, for those who trust it as an issuer.
	Publish bool `json:"publish,omitzero"`
}

// A Pong is a peer's answer to a trust ping.
type Pong struct {
	Peer      string   `json:"peer"`
	RoundTrip Duration `json:"round_trip"`
}

// A Text is a basic message for a person.
type Text struct {
	ID      string    `json:"id,omitempty" readOnly:"true"`
	Peer    string    `json:"peer"`
	Content string    `json:"content" maxLength:"16384"`
	Time    time.Time `json:"time,omitzero" readOnly:"true"`
}

// PackRequest signs and encrypts a message as this node, without sending it.
type PackRequest struct {
	Message json.RawMessage `json:"message"`
	// To is the recipient, if the message has no "to".
	To      string          `json:"to,omitempty"`
	Dialect didcomm.Dialect `json:"dialect,omitempty"`
}

// An Envelope is a packed message.
type Envelope struct {
	Envelope string `json:"envelope"`
}

// A Queued message waits in the outbox or, as a dead letter, for the operator.
type Queued struct {
	ID      string    `json:"id"`
	Peer    string    `json:"peer"`
	Type    string    `json:"type"`
	Thread  string    `json:"thread_id"`
	Created time.Time `json:"created"`
	// Problem is why it has not been delivered.
	Problem string `json:"problem,omitempty"`
}

// Retried is the result of retrying every dead letter.
type Retried struct {
	// Count is how many were queued again.
	Count int `json:"count"`
}
